#include "keys/key.h"

#include "engine/owned.h"

namespace sshts {
namespace {

Value describeKey(const KeyRef& key) {
  return Record{{"handle", key}, {"publicKey", publicKeyBase64(key)}};
}

Value importPrivate(const Value& arguments) {
  const char* passphrase =
      arguments["passphrase"].isNull() ? nullptr : arguments["passphrase"].text();
  // Without a callback OpenSSL would prompt on the terminal.
  const auto refuse = [](const char*, char*, size_t, int, int, void*) { return -1; };
  ssh_key key = nullptr;
  if (ssh_pki_import_privkey_base64(arguments["text"].text(), passphrase, refuse, nullptr, &key)) {
    throw Failure{"KEY_INVALID", "libssh cannot read the private key"};
  }
  return describeKey(adoptKey(key));
}

}  // namespace

KeyRef adoptKey(ssh_key key) { return KeyRef(key, ssh_key_free); }

KeyRef importPublicKey(const char* type, const char* base64) {
  ssh_key key = nullptr;
  if (ssh_pki_import_pubkey_base64(base64, ssh_key_type_from_name(type), &key) != SSH_OK) {
    throw Failure{"KEY_INVALID", "libssh cannot read the public key"};
  }
  return adoptKey(key);
}

std::string publicKeyBase64(const KeyRef& key) {
  char* base64 = nullptr;
  if (ssh_pki_export_pubkey_base64(key.get(), &base64) != SSH_OK) {
    throw Failure{"KEY_INVALID", "libssh cannot write the public key"};
  }
  return Owned<char, ssh_string_free_char>(base64).get();
}

KeyJob findKeyJob(const std::string& name) {
  if (name == "key.importPrivate") return importPrivate;
  return nullptr;
}

}  // namespace sshts
