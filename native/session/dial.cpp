#include "session/dial.h"

#include <atomic>
#include <cerrno>

#include "runtime/off_thread.h"
#include "runtime/owned.h"
#include "runtime/scheduler.h"

namespace sshts {

using platform::Socket;
using platform::SocketHandle;

namespace {

// If an address has not answered after this long, the next one is tried beside it (RFC 8305).
constexpr auto kHeadStart = std::chrono::milliseconds(250);
constexpr int kMaxUnsentBytes = 512 * 1024;

using Addresses = Owned<addrinfo, freeaddrinfo>;

struct Lookup {
  std::string host;
  std::string port;
  int family;
  Addresses addresses = {};
  std::atomic<int> error = 0;

  void run(int flags) {
    addrinfo hints{};
    hints.ai_family = family;
    hints.ai_socktype = SOCK_STREAM;
    hints.ai_flags = AI_NUMERICSERV | flags;
    addrinfo* found = nullptr;
    const int result = getaddrinfo(host.c_str(), port.c_str(), &hints, &found);
    addresses.reset(found);
    error = result;
  }
};

Addresses resolve(const std::string& host, int64_t port, int family) {
  const std::shared_ptr<Lookup> lookup(new Lookup{host, std::to_string(port), family});
  lookup->run(AI_NUMERICHOST);
  if (lookup->error == EAI_NONAME) offThread([lookup] { lookup->run(0); });
  if (const int error = lookup->error) {
    throw Failure{error == EAI_AGAIN ? "EAI_AGAIN" : "ENOTFOUND",
                  "could not resolve " + host + ": " + gai_strerror(error)};
  }
  return std::move(lookup->addresses);
}

// Binds to the first of `hosts` that has an address of the family.
void bindLocally(const Socket& socket, const List& hosts, int family) {
  for (const Value& host : hosts) {
    Addresses local;
    try {
      local = resolve(host.text(), 0, family);
    } catch (const Failure&) {
      if (&host == &hosts.back()) throw;
      continue;
    }
    if (!socket.bind(*local)) throw systemFailure("bind", errno);
    return;
  }
}

Socket beginConnect(const addrinfo& address, const Value& options) {
  Socket socket = Socket::open(address.ai_family);
  const SocketHandle fd = socket.get();
  tuneSocket(fd, options["noDelay"].flag(), options["tcpKeepAlive"].flag());
  if (!options["congestion"].isNull()) {
    socket.setCongestionControl(options["congestion"].text());
  }
  if (!options["trafficClass"].isNull()) setTrafficClass(fd, options["trafficClass"].integer());
  if (!options["bindAddresses"].isNull())
    bindLocally(socket, options["bindAddresses"].list(), address.ai_family);
  if (!socket.beginConnect(address)) throw systemFailure("connect", errno);
  return socket;
}

}  // namespace

void tuneSocket(SocketHandle socket, bool noDelay, bool keepAlive) {
  platform::setNoDelay(socket, noDelay);
  platform::setOption(socket, SOL_SOCKET, SO_KEEPALIVE, keepAlive);
  platform::limitUnsentBytes(socket, kMaxUnsentBytes);
}

bool hasLoopbackPeer(SocketHandle socket) {
  const Value peer = endpointOf(socket, getpeername);
  if (peer.isNull()) return false;
  const std::string& host = peer["host"].bytes();
  return host.starts_with("127.") || host.starts_with("::ffff:127.") || host == "::1";
}

void stopPacingOnLoopback(SocketHandle socket) {
  if (hasLoopbackPeer(socket)) platform::stopPacing(socket);
}

void setTrafficClass(SocketHandle socket, int value) {
  platform::setOption(socket, IPPROTO_IP, IP_TOS, value);
  platform::setOption(socket, IPPROTO_IPV6, IPV6_TCLASS, value);
}

Socket bindTcp(const std::string& host, int64_t port) {
  const Addresses address = resolve(host, port, AF_UNSPEC);
  Socket socket = Socket::open(address->ai_family);
  socket.allowPortReuse();
  if (address->ai_family == AF_INET6)
    platform::setOption(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (!socket.bind(*address)) throw systemFailure("bind", errno);
  return socket;
}

Value endpointOf(SocketHandle socket, decltype(getsockname)* getName) {
  sockaddr_storage storage;
  socklen_t length = sizeof storage;
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  char host[NI_MAXHOST], port[NI_MAXSERV];
  if (getName(socket, address, &length) < 0 || address->sa_family == AF_UNIX) return {};
  if (getnameinfo(address, length, host, sizeof host, port, sizeof port,
                  NI_NUMERICHOST | NI_NUMERICSERV) != 0)
    return {};
  return Record{{"host", host}, {"port", std::stoi(port)}};
}

Socket dial(const Value& options) {
  const int64_t version = options["family"].integerOr(0);
  const int family = version == 4 ? AF_INET : version == 6 ? AF_INET6 : AF_UNSPEC;
  const Addresses addresses = resolve(options["host"].text(), options["port"].integer(), family);

  std::vector<Socket> attempts;
  std::optional<Failure> failure;
  for (const addrinfo* next = addresses.get(); next || !attempts.empty();) {
    if (next) {
      try {
        attempts.push_back(beginConnect(*std::exchange(next, next->ai_next), options));
      } catch (const Failure& early) {
        // A refused connection is reported in preference to an address family that this machine
        // lacks.
        if (!failure) failure = early;
        continue;
      }
    }
    std::vector<pollfd> sockets;
    for (const Socket& attempt : attempts) sockets.push_back({attempt.get(), POLLOUT, 0});
    Scheduler::ofThisThread().waitFor(sockets, next ? Clock::now() + kHeadStart : kNever);
    for (size_t i = sockets.size(); i-- > 0;) {
      if (!sockets[i].revents) continue;
      const int error = attempts[i].connectError();
      if (error == 0) {
        if (options["congestion"].isNull()) stopPacingOnLoopback(attempts[i].get());
        return std::move(attempts[i]);
      }
      failure = systemFailure("connect", error);
      attempts.erase(attempts.begin() + i);
    }
  }
  throw *failure;
}

}  // namespace sshts
