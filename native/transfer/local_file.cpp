#include "transfer/local_file.h"

#include <cerrno>

#include "engine/scheduler.h"

namespace sshts {

void LocalFile::waitUntilReady(short event) const {
  pollfd descriptor{descriptor_->get(), event, 0};
  Scheduler::ofThisThread().waitFor({&descriptor, 1});
}

size_t LocalFile::read(char* out, size_t length, int64_t offset) const {
  for (;;) {
    // Before the read: a FIFO that has no writer yet reads as empty, but does not poll as ready.
    if (sequential_) waitUntilReady(POLLIN);
    const int fd = descriptor_->get();
    const ssize_t count = sequential_ ? ::read(fd, out, length) : pread(fd, out, length, offset);
    if (count >= 0) return count;
    if (errno != EINTR && !(sequential_ && errno == EAGAIN)) throw systemFailure("read", errno);
  }
}

void LocalFile::write(std::string_view bytes, int64_t offset) const {
  const int fd = descriptor_->get();
  while (!bytes.empty()) {
    const ssize_t count = sequential_ ? ::write(fd, bytes.data(), bytes.size())
                                      : pwrite(fd, bytes.data(), bytes.size(), offset);
    if (count >= 0) {
      bytes.remove_prefix(count);
      offset += count;
    } else if (errno == EAGAIN) {
      waitUntilReady(POLLOUT);
    } else if (errno != EINTR) {
      throw systemFailure("write", errno);
    }
  }
}

}  // namespace sshts
