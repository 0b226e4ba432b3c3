#include "keys/jobs.h"

#include "keys/key.h"
#include "runtime/owned.h"
#include "seams/keys.h"

namespace sshts {
namespace {

using OwnedText = Owned<char, ssh_string_free_char>;

std::string exportPrivate(const KeyRef& key, ssh_file_format_e format) {
  char* text = nullptr;
  if (ssh_pki_export_privkey_base64_format(key.get(), nullptr, nullptr, nullptr, &text, format)) {
    throw Failure{"KEY_INVALID", "libssh cannot write the private key"};
  }
  return OwnedText(text).get();
}

Value describeKey(const KeyRef& key) {
  return Record{{"handle", key},
                {"openssh", exportPrivate(key, SSH_FILE_FORMAT_OPENSSH)},
                {"pkcs8", exportPrivate(key, SSH_FILE_FORMAT_PEM)}};
}

Value generate(const Value& arguments) {
  const Owned<ssh_pki_ctx_struct, ssh_pki_ctx_free> options(ssh_pki_ctx_new());
  const ssh_keytypes_e type = ssh_key_type_from_name(arguments["type"].text());
  const int bits = arguments["bits"].integer();
  const bool sized =
      type != SSH_KEYTYPE_RSA ||
      ssh_pki_ctx_options_set(options.get(), SSH_PKI_OPTION_RSA_KEY_SIZE, &bits) == SSH_OK;
  ssh_key key = nullptr;
  if (!sized || ssh_pki_generate_key(type, options.get(), &key) != SSH_OK) {
    throw Failure{"INTERNAL", "libssh could not generate the key"};
  }
  return describeKey(adoptKey(key));
}

bool halvesMatch(ssh_key key) {
  char* signature = nullptr;
  if (sshsig_sign("", 0, key, nullptr, "check", SSHSIG_DIGEST_SHA2_256, &signature) != SSH_OK)
    return false;
  return sshsig_verify("", 0, OwnedText(signature).get(), "check", nullptr) == SSH_OK;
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
  const KeyRef owned = adoptKey(key);
  if (!seams::isSafeToExport(key) || !halvesMatch(key))
    throw Failure{"KEY_INVALID", "the key is damaged"};
  return describeKey(owned);
}

Value checkPublic(const Value& arguments) {
  importPublicKey(arguments["type"].text(), arguments["base64"].text());
  return {};
}

Value bcrypt(const Value& arguments) {
  std::string key = seams::bcryptKey(arguments["passphrase"].bytes(), arguments["salt"].bytes(),
                                     arguments["rounds"].integer(), arguments["length"].integer());
  if (key.empty()) throw Failure{"KEY_INVALID", "the key derivation's parameters are wrong"};
  return Bytes{std::move(key)};
}

Value sign(const Value& arguments) {
  const std::string& data = arguments["data"].bytes();
  const auto hash =
      arguments["hash"].bytes() == "sha256" ? SSHSIG_DIGEST_SHA2_256 : SSHSIG_DIGEST_SHA2_512;
  char* signature = nullptr;
  if (sshsig_sign(data.data(), data.size(), arguments["key"].key().get(), nullptr,
                  arguments["namespace"].text(), hash, &signature) != SSH_OK) {
    throw Failure{"KEY_INVALID", "libssh cannot sign with the key"};
  }
  return OwnedText(signature).get();
}

// Returns the signer's key if the signature is valid, and otherwise nothing.
Value verify(const Value& arguments) {
  const std::string& data = arguments["data"].bytes();
  ssh_key signer = nullptr;
  const int result = sshsig_verify(data.data(), data.size(), arguments["signature"].text(),
                                   arguments["namespace"].text(), &signer);
  return result == SSH_OK ? Value(publicKeyBase64(adoptKey(signer))) : Value();
}

}  // namespace

KeyJob findKeyJob(const std::string& name) {
  constexpr std::pair<std::string_view, KeyJob> kJobs[] = {
      {"key.generate", generate},
      {"key.importPrivate", importPrivate},
      {"key.checkPublic", checkPublic},
      {"key.bcrypt", bcrypt},
      {"key.sign", sign},
      {"key.verify", verify},
  };
  for (const auto& [known, job] : kJobs) {
    if (known == name) return job;
  }
  return nullptr;
}

}  // namespace sshts
