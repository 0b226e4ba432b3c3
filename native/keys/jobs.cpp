#include "keys/jobs.h"

#include <openssl/err.h>
#include <openssl/pem.h>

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
  // Without a callback OpenSSL would prompt on the terminal.
  const auto refuse = [](const char*, char*, size_t, int, int, void*) { return -1; };
  ssh_key key = nullptr;
  if (ssh_pki_import_privkey_base64(arguments["text"].text(), nullptr, refuse, nullptr, &key)) {
    throw Failure{"KEY_INVALID", "libssh cannot read the private key"};
  }
  const KeyRef owned = adoptKey(key);
  if (!seams::isSafeToExport(key) || !halvesMatch(key))
    throw Failure{"KEY_INVALID", "the key is damaged"};
  return describeKey(owned);
}

// Returns a PEM key as unencrypted PKCS#8, or nothing if the passphrase does not open it. libssh
// would not tell a wrong passphrase from a type of key that it lacks.
Value decryptPem(const Value& arguments) {
  const Owned<BIO, BIO_free_all> input(BIO_new_mem_buf(arguments["text"].text(), -1));
  const Owned<BIO, BIO_free_all> output(BIO_new(BIO_s_secmem()));
  char* passphrase = const_cast<char*>(arguments["passphrase"].text());
  const Owned<EVP_PKEY, EVP_PKEY_free> key(
      PEM_read_bio_PrivateKey(input.get(), nullptr, nullptr, passphrase));
  ERR_clear_error();
  if (!key ||
      !PEM_write_bio_PrivateKey(output.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr))
    return {};
  char* text = nullptr;
  const long length = BIO_get_mem_data(output.get(), &text);
  return std::string(text, length);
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

Value verifyRaw(const Value& arguments) {
  const KeyRef key = importPublicKey(arguments["type"].text(), arguments["base64"].text());
  return seams::verifies(key.get(), arguments["data"].bytes(), arguments["signature"].bytes());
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
      {"key.verifyRaw", verifyRaw},
      {"key.decryptPem", decryptPem},
  };
  for (const auto& [known, job] : kJobs) {
    if (known == name) return job;
  }
  return nullptr;
}

}  // namespace sshts
