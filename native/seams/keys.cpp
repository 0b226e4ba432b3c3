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

bool isSafeToExport(ssh_key privateKey) {
  if (!is_ecdsa_key_type(privateKey->type)) return true;
  const Owned<EVP_PKEY_CTX, EVP_PKEY_CTX_free> context(EVP_PKEY_CTX_new(privateKey->key, nullptr));
  return context && EVP_PKEY_check(context.get()) == 1;
}

}  // namespace sshts::seams
