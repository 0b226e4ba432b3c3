#pragma once

#include "runtime/operations.h"

namespace sshts {

// Runs gssapi-with-mic (RFC 4462, section 3) until only the server's verdict is left, which
// ssh_userauth_none() then polls for. libssh's own would block the session on a silent KDC.
void exchangeGssapiTokens(Call& call);

}  // namespace sshts
