#include "session/host_key.h"

#include "keys/key.h"
#include "runtime/failure.h"
#include "seams/session.h"

namespace sshts {

void HostKey::noteKeyExchange(ssh_session session) {
  const auto [key, signature] = seams::pendingHostProof(session);
  // libssh ends the session on a NEWKEYS that follows no key.
  if (!key) return;
  if (!key_) {
    // ssh_key_dup() cannot copy a certificate.
    const std::string base64 = publicKeyBase64(KeyRef(key, [](ssh_key) {}));
    key_ = importPublicKey(ssh_key_type_to_char(ssh_key_type(key)), base64.c_str());
    signature_ = signature;
  } else if (ssh_key_cmp(key_.get(), key, SSH_KEY_CMP_PUBLIC) != 0) {
    throw Failure{"HOST_KEY_CHANGED", fingerprintOf(key)};
  }
}

}  // namespace sshts
