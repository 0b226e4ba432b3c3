#pragma once

#include "engine/descriptor.h"
#include "engine/value.h"

namespace sshts {

// Resolves and connects from a worker. `options` is DialOptions of lib/engine/addon.ts.
Descriptor dial(const Value& options);
void tuneSocket(int socket, bool noDelay, bool keepAlive);
// The other end's IP address, as text. Null when it has none.
Value peerAddress(int socket);

}  // namespace sshts
