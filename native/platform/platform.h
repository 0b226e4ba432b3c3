#pragma once

// Every call that is Linux's own is behind this header or fiber.h.

#include <cstdint>
#include <string>
#include <utility>

#include "runtime/descriptor.h"

namespace sshts::platform {

// Wakes a thread that sleeps in poll(), from any thread.
class Wakeup {
 public:
  Wakeup();
  int fd() const { return fd_.get(); }
  void signal() const;
  void clear() const;
  void close() { fd_ = Descriptor(); }

 private:
  Descriptor fd_;
};

// These open non-blocking sockets that are closed on exec. On failure the descriptor is -1, and
// errno is set.
Descriptor openStreamSocket(int family);
Descriptor acceptClient(int listener);
std::pair<Descriptor, Descriptor> openSocketPair();
void setCongestionControl(int socket, const std::string& algorithm);
// Limits the unsent data in the kernel's buffer, because a command's packet would have to wait
// behind all of it.
void limitUnsentBytes(int socket, int bytes);

// Sends a TCP ACK at once. sshd leaves Nagle's algorithm on, so its next small packet would wait 40
// ms for our delayed ACK.
void acknowledgeNow(int socket);

struct TcpState {
  // How much longer than on the idle path round trips take now, as a factor. That shows the queue
  // in front of the slowest link.
  double inflation = 0;
  // Sent and not yet acknowledged.
  int64_t bytesInFlight = 0;
};

// All zero for a socket that is not TCP's.
TcpState tcpStateOf(int socket);

// As rename(), but it fails where something has the new name, or the file system cannot promise
// that.
int renameToVacantName(const char* from, const char* to) noexcept;
// Makes a range of a file read as zeros, and frees its room. False where that is not possible.
bool punchHole(int descriptor, int64_t offset, int64_t length);
// Gives an open file the ACL and the other extended attributes of the file at `path`, which it is
// about to replace. True when there is an ACL. Only a failure to copy an ACL throws.
bool copyExtendedAttributes(const char* path, int descriptor);

bool hasAesInstructions();

// Keeps the calling thread on one processor.
void pinThread(int cpu);
// Names the thread, and leaves all signals to Node's threads.
void prepareThread(const char* name);

}  // namespace sshts::platform
