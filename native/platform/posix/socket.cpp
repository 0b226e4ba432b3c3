#include "platform/socket.h"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "platform/posix/posix.h"

namespace sshts::platform {
namespace {

// `use` is bind() or connect().
Socket openAtPath(const std::string& path, int (*use)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.size() >= sizeof address.sun_path) throw systemFailure("socket", ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  Socket socket = Socket::open(AF_UNIX);
  checked("socket", use(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof address));
  return socket;
}

}  // namespace

void SocketKind::close(int handle) { ::close(handle); }

Socket Socket::open(int family) { return Socket(checked("socket", newSocket(family))); }

std::pair<Socket, Socket> Socket::openPair() {
  int ends[2];
  checked("socketpair", newSocketPair(ends));
  return {Socket(ends[0]), Socket(ends[1])};
}

Socket Socket::bindToPath(const std::string& path) {
  Socket socket = openAtPath(path, ::bind);
  chmod(path.c_str(), 0600);
  return socket;
}

Socket Socket::connectToPath(const std::string& path) { return openAtPath(path, ::connect); }

int64_t Socket::read(char* out, size_t length) const { return ::read(get(), out, length); }

// Our threads block SIGPIPE.
int64_t Socket::write(std::string_view bytes) const {
  return ::write(get(), bytes.data(), bytes.size());
}

bool Socket::bind(const addrinfo& address) const {
  return ::bind(get(), address.ai_addr, address.ai_addrlen) == 0;
}

void Socket::allowPortReuse() const { setOption(get(), SOL_SOCKET, SO_REUSEADDR, 1); }

bool Socket::listen(int backlog) const { return ::listen(get(), backlog) == 0; }

Socket Socket::accept() const { return Socket(acceptSocket(get())); }

bool Socket::beginConnect(const addrinfo& address) const {
  return connect(get(), address.ai_addr, address.ai_addrlen) == 0 || errno == EINPROGRESS;
}

int Socket::connectError() const {
  int error = 0;
  socklen_t length = sizeof error;
  return getsockopt(get(), SOL_SOCKET, SO_ERROR, &error, &length) < 0 ? errno : error;
}

void Socket::shutDownWrites() const { shutdown(get(), SHUT_WR); }

void Socket::shutDown() const { shutdown(get(), SHUT_RDWR); }

void Socket::resetOnClose() const {
  const linger atOnce{1, 0};
  setsockopt(get(), SOL_SOCKET, SO_LINGER, &atOnce, sizeof atOnce);
}

bool poll(std::span<pollfd> entries, int milliseconds) {
  return ::poll(entries.data(), entries.size(), milliseconds) >= 0;
}

void setNonBlocking(int socket) { fcntl(socket, F_SETFL, fcntl(socket, F_GETFL) | O_NONBLOCK); }

void setOption(int socket, int level, int option, int value) {
  setsockopt(socket, level, option, &value, sizeof value);
}

void setNoDelay(int socket, bool on) { setOption(socket, IPPROTO_TCP, TCP_NODELAY, on); }

void limitUnsentBytes(int socket, int bytes) {
  setOption(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, bytes);
}

}  // namespace sshts::platform
