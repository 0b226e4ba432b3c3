#pragma once

#include "platform/socket.h"
#include "runtime/value.h"

namespace sshts {

// Resolves and connects from a worker. `options` is DialOptions of lib/addon/operations.ts.
platform::Socket dial(const Value& options);
void tuneSocket(platform::SocketHandle socket, bool noDelay, bool keepAlive);
// False too for a socket without an IP address.
bool hasLoopbackPeer(platform::SocketHandle socket);
// For a connected socket. Loopback has no queue that pacing could spare, so it only costs time.
void stopPacingOnLoopback(platform::SocketHandle socket);
// Sets IPv4's type of service or IPv6's traffic class. It does nothing to other sockets.
void setTrafficClass(platform::SocketHandle socket, int value);
// A socket that is bound to the host's first address, from a worker.
platform::Socket bindTcp(const std::string& host, int64_t port);
// The `host` and `port` that getsockname or getpeername gives. Null for an end without an IP
// address.
Value endpointOf(platform::SocketHandle socket, decltype(getsockname)* getName);

}  // namespace sshts
