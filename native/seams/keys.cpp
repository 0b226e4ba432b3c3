#include "seams/private.h"

#include <openssl/evp.h>

#include "runtime/owned.h"
#include "seams/keys.h"

namespace sshts::seams {

std::string bcryptKey(std::string_view passphrase, std::string_view salt, uint32_t rounds,
                      size_t length) {
  std::string key(length, '\0');
  const int result = bcrypt_pbkdf(passphrase.data(), passphrase.size(),
                                  reinterpret_cast<const uint8_t*>(salt.data()), salt.size(),
                                  reinterpret_cast<uint8_t*>(key.data()), key.size(), rounds);
  return result < 0 ? "" : key;
}

bool verifies(ssh_key key, std::string_view data, std::string_view signature) {
  // libssh takes the least size of an RSA key from a session.
  const Owned<ssh_session_struct, ssh_free> session(ssh_new());
  const Owned<ssh_string_struct, ssh_string_free> blob(ssh_string_new(signature.size()));
  ssh_signature parsed = nullptr;
  if (!blob || ssh_string_fill(blob.get(), signature.data(), signature.size()) != SSH_OK ||
      ssh_pki_import_signature_blob(blob.get(), key, &parsed) != SSH_OK)
    return false;
  const Owned<ssh_signature_struct, ssh_signature_free> owned(parsed);
  const auto* bytes = reinterpret_cast<const unsigned char*>(data.data());
  return ssh_pki_signature_verify(session.get(), parsed, key, bytes, data.size()) == SSH_OK;
}

bool isSafeToExport(ssh_key privateKey) {
  if (!is_ecdsa_key_type(privateKey->type)) return true;
  const Owned<EVP_PKEY_CTX, EVP_PKEY_CTX_free> context(EVP_PKEY_CTX_new(privateKey->key, nullptr));
  return context && EVP_PKEY_check(context.get()) == 1;
}

}  // namespace sshts::seams
