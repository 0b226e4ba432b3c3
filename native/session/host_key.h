#pragma once

#include <libssh/libssh.h>

#include <string>

#include "runtime/value.h"

namespace sshts {

// The host key of a client's first key exchange, which is the one that lib/ decides to trust.
class HostKey {
 public:
  // Call when the server's NEWKEYS arrives, before libssh sees it. It throws if a later exchange is
  // signed by another key, which libssh would accept.
  void noteKeyExchange(ssh_session session);

  // Null before the first exchange. It may be a certificate.
  const KeyRef& key() const { return key_; }
  // The key's signature of the session's id, by which an agent can check whom the session is with.
  const std::string& signature() const { return signature_; }

 private:
  KeyRef key_;
  std::string signature_;
};

}  // namespace sshts
