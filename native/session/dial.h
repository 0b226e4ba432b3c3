#pragma once

#include "platform/socket.h"
#include "runtime/value.h"

namespace sshts {

// Resolves and connects from a worker. `options` is DialOptions of lib/addon/operations.ts.
platform::Socket dial(const Value& options);
void tuneSocket(platform::SocketHandle socket, bool noDelay, bool keepAlive);
// Whether the peer has a loopback IP address. False for a Unix socket, which has no IP address.
bool hasLoopbackPeer(platform::SocketHandle socket);
// Turns off BBR's pacing if a connected socket's peer is on loopback. Pacing keeps the queues of
// routers short, so without a router it only costs time.
void stopPacingOnLoopback(platform::SocketHandle socket);
// Sets IPv4's type of service or IPv6's traffic class. It does nothing to other sockets.
void setTrafficClass(platform::SocketHandle socket, int value);
// A socket that is bound to the host's first address, from a worker.
platform::Socket bindTcp(const std::string& host, int64_t port);
// The `host` and `port` that getsockname or getpeername gives. Null for an end without an IP
// address.
Value endpointOf(platform::SocketHandle socket, decltype(getsockname)* getName);

}  // namespace sshts
