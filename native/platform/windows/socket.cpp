#include "platform/socket.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "platform/windows/common.h"

namespace sshts::platform {
namespace {

// Sets errno if a call of Winsock has failed.
int noted(int result) {
  if (result == SOCKET_ERROR) errno = errnoOf(WSAGetLastError());
  return result;
}

Socket openOfType(int family, int type) {
  Socket socket(
      WSASocketW(family, type, 0, nullptr, 0, WSA_FLAG_OVERLAPPED | WSA_FLAG_NO_HANDLE_INHERIT));
  check("socket", socket.isOpen());
  return socket;
}

struct Loopback : sockaddr_in {
  Loopback() : sockaddr_in{} {
    sin_family = AF_INET;
    sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  }
  sockaddr* raw() { return reinterpret_cast<sockaddr*>(this); }
  // `getName` is getsockname or getpeername.
  static Loopback of(const Socket& socket, decltype(getsockname)* getName) {
    Loopback address;
    int length = sizeof address;
    check("socket", getName(socket.get(), address.raw(), &length) == 0);
    return address;
  }
};

Socket bindToLoopback(int type) {
  Socket socket = openOfType(AF_INET, type);
  setOption(socket.get(), SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1);
  check("bind", bind(socket.get(), Loopback().raw(), sizeof(Loopback)) == 0);
  return socket;
}

void connectTo(const Socket& socket, const Socket& bound) {
  check("connect",
        connect(socket.get(), Loopback::of(bound, getsockname).raw(), sizeof(Loopback)) == 0);
}

[[noreturn]] void refusePaths() {
  throw Failure{"UNSUPPORTED", "on Windows a forward cannot listen at a path; use a TCP port"};
}

// An fd_set of any size: the count, and then the sockets.
class SocketSet {
 public:
  void add(SocketHandle socket) {
    words_.push_back(socket);
    words_[0]++;
  }
  fd_set* raw() { return reinterpret_cast<fd_set*>(words_.data()); }
  // Call it after select(), which leaves only the ready sockets.
  void sortReady() {
    words_.resize(1 + static_cast<u_int>(words_[0]));
    std::sort(words_.begin() + 1, words_.end());
  }
  bool has(SocketHandle socket) const {
    return std::binary_search(words_.begin() + 1, words_.end(), socket);
  }

 private:
  std::vector<SocketHandle> words_{0};
};

}  // namespace

void SocketKind::close(SocketHandle handle) { closesocket(handle); }

Socket Socket::open(int family) {
  Socket socket = openOfType(family, SOCK_STREAM);
  setNonBlocking(socket.get());
  return socket;
}

// Windows has no socketpair(). Any local program could connect to the listener first, so all other
// clients are dropped.
std::pair<Socket, Socket> Socket::openPair() {
  const Socket listener = bindToLoopback(SOCK_STREAM);
  check("listen", listener.listen(SOMAXCONN));
  Socket first = openOfType(AF_INET, SOCK_STREAM);
  connectTo(first, listener);
  const Loopback ours = Loopback::of(first, getsockname);
  for (;;) {
    Socket second = listener.accept();
    if (!second.isOpen()) throw systemFailure("accept", errno);
    const Loopback peer = Loopback::of(second, getpeername);
    if (peer.sin_port != ours.sin_port || peer.sin_addr.s_addr != ours.sin_addr.s_addr) continue;
    setNonBlocking(first.get());
    for (const Socket* end : {&first, &second}) setNoDelay(end->get(), true);
    return {std::move(first), std::move(second)};
  }
}

// Nothing could keep other users from a listener. lib/ connects to a named pipe itself.
Socket Socket::bindToPath(const std::string&) { refusePaths(); }

Socket Socket::connectToPath(const std::string&) { refusePaths(); }

int64_t Socket::read(char* out, size_t length) const { return noted(recv(get(), out, length, 0)); }

int64_t Socket::write(std::string_view bytes) const {
  return noted(send(get(), bytes.data(), bytes.size(), 0));
}

bool Socket::bind(const addrinfo& address) const {
  return noted(::bind(get(), address.ai_addr, address.ai_addrlen)) == 0;
}

// Windows does that anyway. Its SO_REUSEADDR would take a port that another program listens on.
void Socket::allowPortReuse() const {}

bool Socket::listen(int backlog) const { return noted(::listen(get(), backlog)) == 0; }

Socket Socket::accept() const {
  Socket client(::accept(get(), nullptr, nullptr));
  if (!client.isOpen()) return noted(SOCKET_ERROR), std::move(client);
  SetHandleInformation(reinterpret_cast<HANDLE>(client.get()), HANDLE_FLAG_INHERIT, 0);
  setNonBlocking(client.get());
  return client;
}

bool Socket::beginConnect(const addrinfo& address) const {
  return noted(connect(get(), address.ai_addr, address.ai_addrlen)) == 0 || errno == EAGAIN;
}

int Socket::connectError() const {
  int error = 0, length = sizeof error;
  if (noted(getsockopt(get(), SOL_SOCKET, SO_ERROR, reinterpret_cast<char*>(&error), &length)))
    return errno;
  return error ? errnoOf(error) : 0;
}

void Socket::shutDownWrites() const { shutdown(get(), SD_SEND); }

void Socket::shutDown() const { shutdown(get(), SD_BOTH); }

void Socket::resetOnClose() const {
  const linger atOnce{1, 0};
  setsockopt(get(), SOL_SOCKET, SO_LINGER, reinterpret_cast<const char*>(&atOnce), sizeof atOnce);
}

void Socket::setCongestionControl(const std::string&) const {
  throw Failure{"UNSUPPORTED", "Windows has no choice of TCP congestion algorithm for one socket"};
}

// WSAPoll() misses a failed connect before Windows 10 2004, and wakes a writer over and over once
// the peer has sent EOF. select() does neither.
bool poll(std::span<pollfd> entries, int milliseconds) {
  SocketSet readable, writable, failed;
  for (const pollfd& entry : entries) {
    if (entry.fd == kNoSocket) continue;
    if (entry.events & POLLIN) readable.add(entry.fd);
    if (entry.events & POLLOUT) writable.add(entry.fd);
    if (entry.events == POLLOUT) failed.add(entry.fd);
  }
  timeval limit{milliseconds / 1000, milliseconds % 1000 * 1000};
  if (noted(select(0, readable.raw(), writable.raw(), failed.raw(),
                   milliseconds < 0 ? nullptr : &limit)) < 0)
    return false;
  for (SocketSet* set : {&readable, &writable, &failed}) set->sortReady();
  for (pollfd& entry : entries) {
    const int ready =
        (readable.has(entry.fd) ? POLLIN : 0) | (writable.has(entry.fd) ? POLLOUT : 0);
    entry.revents = (ready & entry.events) | (failed.has(entry.fd) ? POLLERR : 0);
  }
  return true;
}

void setNonBlocking(SocketHandle socket) {
  u_long on = 1;
  ioctlsocket(socket, FIONBIO, &on);
}

void setOption(SocketHandle socket, int level, int option, int value) {
  setsockopt(socket, level, option, reinterpret_cast<const char*>(&value), sizeof value);
}

void setNoDelay(SocketHandle socket, bool on) {
  setOption(socket, IPPROTO_TCP, TCP_NODELAY, on);
  // Windows has acknowledgeNow() as a lasting setting, SIO_TCP_SET_ACK_FREQUENCY.
  DWORD everyPacket = 1, unused;
  WSAIoctl(socket, _WSAIOW(IOC_VENDOR, 23), &everyPacket, sizeof everyPacket, nullptr, 0, &unused,
           nullptr, nullptr);
}

void acknowledgeNow(SocketHandle) {}

void limitUnsentBytes(SocketHandle, int) {}

void stopPacing(SocketHandle) {}

void widenReceiveWindow(SocketHandle, int) {}

bool setWakeThreshold(SocketHandle, int) { return false; }

TcpState tcpStateOf(SocketHandle) { return {}; }

// A UDP socket that is connected to itself takes nobody else's packets.
Wakeup::Wakeup() : reader_(bindToLoopback(SOCK_DGRAM)) {
  connectTo(reader_, reader_);
  setNonBlocking(handle());
}

void Wakeup::signal() const { reader_.write("!"); }

void Wakeup::clear() const {
  for (char signal; reader_.read(&signal, 1) > 0;) continue;
}

}  // namespace sshts::platform
