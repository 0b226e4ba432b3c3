#include "transfer/local_stream.h"

#include <cerrno>

#include "runtime/scheduler.h"

namespace sshts {
namespace {

void waitUntilReady(int descriptor, short event) {
  pollfd watched{descriptor, event, 0};
  Scheduler::ofThisThread().waitFor({&watched, 1});
}

}  // namespace

size_t readStream(int descriptor, char* out, size_t length) {
  for (;;) {
    // The poll comes first, because reading a FIFO that has no writer yet would look like EOF.
    waitUntilReady(descriptor, POLLIN);
    const ssize_t count = read(descriptor, out, length);
    if (count >= 0) return count;
    if (errno != EINTR && errno != EAGAIN) throw systemFailure("read", errno);
  }
}

void writeStream(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(count);
    } else if (errno == EAGAIN) {
      waitUntilReady(descriptor, POLLOUT);
    } else if (errno != EINTR) {
      throw systemFailure("write", errno);
    }
  }
}

}  // namespace sshts
