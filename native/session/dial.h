#pragma once

#include <sys/socket.h>

#include "runtime/descriptor.h"
#include "runtime/value.h"

namespace sshts {

// Resolves and connects from a worker. `options` is DialOptions of lib/addon/operations.ts.
Descriptor dial(const Value& options);
void tuneSocket(int socket, bool noDelay, bool keepAlive);
// Sets IPv4's type of service or IPv6's traffic class. It does nothing to other sockets.
void setTrafficClass(int socket, int value);
// A socket that is bound to the host's first address, from a worker.
Descriptor bindTcp(const std::string& host, int64_t port);
// The `host` and `port` that getsockname or getpeername gives. Null for an end without an IP
// address.
Value endpointOf(int socket, int (*getName)(int, sockaddr*, socklen_t*));

}  // namespace sshts
