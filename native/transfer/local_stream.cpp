#include "transfer/local_stream.h"

#include <cerrno>

#include "runtime/scheduler.h"

namespace sshts {
namespace {

void waitUntilReady(const platform::Socket& stream, short event) {
  pollfd watched{stream.get(), event, 0};
  Scheduler::ofThisThread().waitFor({&watched, 1});
}

}  // namespace

size_t readStream(const platform::Socket& stream, char* out, size_t length) {
  for (;;) {
    // The poll comes first, because reading a FIFO that has no writer yet would look like EOF.
    waitUntilReady(stream, POLLIN);
    const int64_t count = stream.read(out, length);
    if (count >= 0) return count;
    if (!platform::wouldBlock()) throw systemFailure("read", errno);
  }
}

void writeStream(const platform::Socket& stream, std::string_view bytes) {
  while (!bytes.empty()) {
    const int64_t count = stream.write(bytes);
    if (count >= 0) {
      bytes.remove_prefix(count);
    } else if (errno == EAGAIN) {
      waitUntilReady(stream, POLLOUT);
    } else if (errno != EINTR) {
      throw systemFailure("write", errno);
    }
  }
}

}  // namespace sshts
