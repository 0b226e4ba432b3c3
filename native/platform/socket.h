#pragma once

// Sockets. A call that fails sets errno, on Windows too, unless its comment says that it throws.

#ifdef _WIN32
#include <winsock2.h>
#include <ws2tcpip.h>
#else
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#endif

#include <cerrno>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "platform/owned_handle.h"

namespace sshts::platform {

using SocketHandle = decltype(pollfd::fd);
// poll() skips an entry that has this handle.
constexpr SocketHandle kNoSocket = static_cast<SocketHandle>(-1);

struct SocketKind {
  using Type = SocketHandle;
  static constexpr Type kNone = kNoSocket;
  static void close(Type handle);
};

// A non-blocking stream that child processes do not inherit. Outside Windows it may be a pipe or a
// device too.
class Socket : public OwnedHandle<SocketKind> {
 public:
  using OwnedHandle::OwnedHandle;

  // These four throw.
  static Socket open(int family);
  static std::pair<Socket, Socket> openPair();
  // Only the owner may connect to the path.
  static Socket bindToPath(const std::string& path);
  // The status is EAGAIN while the listener's backlog is full.
  static Socket connectToPath(const std::string& path);

  // Each returns the count of bytes, or -1. A read returns 0 at the end of the stream.
  int64_t read(char* out, size_t length) const;
  int64_t write(std::string_view bytes) const;

  bool bind(const addrinfo& address) const;
  // Lets a listener take a port that old connections still have, where that is safe.
  void allowPortReuse() const;
  bool listen(int backlog) const;
  // The result is not open if no client was waiting.
  Socket accept() const;
  // The socket turns writable when the attempt has ended, and connectError() then tells how.
  bool beginConnect(const addrinfo& address) const;
  int connectError() const;

  void shutDownWrites() const;
  void shutDown() const;
  // Makes the close a TCP reset.
  void resetOnClose() const;
  // Throws UNSUPPORTED unless the system allows the algorithm.
  void setCongestionControl(const std::string& algorithm) const;
};

inline bool wouldBlock() { return errno == EAGAIN || errno == EINTR; }
// As POSIX's poll(). False on failure.
bool poll(std::span<pollfd> entries, int milliseconds);

// The calls below take a handle, because libssh owns a session's socket. They do nothing where the
// system or the socket has no such setting.

void setNonBlocking(SocketHandle socket);
void setOption(SocketHandle socket, int level, int option, int value);
void setNoDelay(SocketHandle socket, bool on);
// Limits the unsent data in the kernel's buffer, because a command's packet would have to wait
// behind all of it.
void limitUnsentBytes(SocketHandle socket, int bytes);
// Replaces BBR, which spaces packets out with timers, by an algorithm that does not.
void stopPacing(SocketHandle socket);
// Lets the peer send this much from the start. The kernel would take round trips to allow it.
void widenReceiveWindow(SocketHandle socket, int bytes);
// Has poll() report the socket readable only once it holds this much, or has ended. False where the
// system cannot.
bool setWakeThreshold(SocketHandle socket, int bytes);
// Keeps TCP from delaying its ACK. sshd leaves Nagle's algorithm on, so its next small packet would
// wait 40 ms for that.
void acknowledgeNow(SocketHandle socket);

struct TcpState {
  // How much longer than on the idle path round trips take now, as a factor. That shows the queue
  // in front of the slowest link.
  double inflation = 0;
  // Sent and not yet acknowledged.
  int64_t bytesInFlight = 0;
};

// All zero except for a TCP socket on Linux.
TcpState tcpStateOf(SocketHandle socket);

// Wakes a thread that sleeps in poll(), from any thread.
class Wakeup {
 public:
  // Throws.
  Wakeup();
  SocketHandle handle() const { return reader_.get(); }
  void signal() const;
  void clear() const;
  void close() { reader_ = Socket(), writer_ = Socket(); }

 private:
  Socket reader_;
  // Not open where the system signals through `reader_` itself.
  Socket writer_;
};

}  // namespace sshts::platform
