#include "keys/key.h"

#include "runtime/owned.h"

namespace sshts {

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

std::string fingerprintOf(ssh_key key) {
  unsigned char* hash = nullptr;
  size_t length = 0;
  if (ssh_get_publickey_hash(key, SSH_PUBLICKEY_HASH_SHA256, &hash, &length) != SSH_OK) return "";
  const Owned<char, ssh_string_free_char> text(
      ssh_get_fingerprint_hash(SSH_PUBLICKEY_HASH_SHA256, hash, length));
  ssh_clean_pubkey_hash(&hash);
  return text ? text.get() : "";
}

KeyRef withCertificate(const KeyRef& privateKey, const KeyRef& certificate) {
  KeyRef copy = adoptKey(ssh_key_dup(privateKey.get()));
  if (ssh_pki_copy_cert_to_privkey(certificate.get(), copy.get()) != SSH_OK) {
    throw Failure{"KEY_INVALID", "the certificate is for another key"};
  }
  return copy;
}

}  // namespace sshts
