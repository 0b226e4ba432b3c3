#include "forward/local_socket.h"

#include <sys/socket.h>

#include <cerrno>

#include "platform/platform.h"

namespace sshts {
namespace {

constexpr size_t kBlockLength = 256 << 10;

bool wouldBlock() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

short LocalSocket::waitFor(short events) {
  // Without events, poll() would report a hang-up over and over.
  pollfd watched{events ? socket_.get() : -1, events, 0};
  if (socket_.get() >= 0)
    Scheduler::ofThisThread().waitFor({&watched, 1}, channel_ ? channel_->changes() : closing_);
  if (socket_.get() < 0) throw Failure{"CLOSED", "the socket is closed"};
  return watched.revents;
}

Descriptor LocalSocket::accept() {
  for (;;) {
    waitFor(POLLIN);
    Descriptor client = platform::acceptClient(socket_.get());
    if (client.get() >= 0) return client;
    if (!wouldBlock() && errno != ECONNABORTED) throw systemFailure("accept", errno);
  }
}

std::string LocalSocket::read(size_t length) {
  std::string bytes(length, '\0');
  for (size_t count = 0; count < length;) {
    waitFor(POLLIN);
    const ssize_t more = recv(socket_.get(), bytes.data() + count, length - count, 0);
    if (more > 0) count += more;
    if (more == 0 || (more < 0 && !wouldBlock())) return bytes.substr(0, count);
  }
  return bytes;
}

void LocalSocket::write(std::string_view bytes) {
  while (!bytes.empty()) {
    waitFor(POLLOUT);
    const ssize_t count = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count < 0 && !wouldBlock()) throw systemFailure("send", errno);
    if (count > 0) bytes.remove_prefix(count);
  }
}

void LocalSocket::attach(std::shared_ptr<Channel> channel) {
  channel_ = std::move(channel);
  channel_->setReader(this);
}

void LocalSocket::onData(std::string_view bytes, bool isStderr) {
  if (isStderr || hasChannelEnded_) return channel_->consumed(bytes.size());
  if (isSplicing_ && fromChannel_.empty()) {
    // This saves a copy. After a failure the bytes are queued, and splice() meets the same error.
    const ssize_t count = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count > 0) bytes.remove_prefix(count), channel_->consumed(count);
    if (bytes.empty()) return;
  }
  fromChannel_.append(bytes);
  channel_->changes().notify();
}

void LocalSocket::onEnd() {
  hasChannelEnded_ = true;
  channel_->changes().notify();
}

bool LocalSocket::sendToSocket() {
  if (!fromChannel_.empty()) {
    const ssize_t count =
        send(socket_.get(), fromChannel_.view().data(), fromChannel_.size(), MSG_NOSIGNAL);
    if (count < 0) return wouldBlock();
    fromChannel_.consume(count);
    channel_->consumed(count);
  }
  if (hasChannelEnded_ && fromChannel_.empty() && !std::exchange(isShutDown_, true))
    shutdown(socket_.get(), SHUT_WR);
  return true;
}

// The socket is read even after the channel has closed, because unread bytes would turn our close
// into a reset.
bool LocalSocket::receiveFromSocket() {
  if (hasSocketEnded_ || !channel_->hasRoom()) return true;
  const auto block = std::make_unique_for_overwrite<char[]>(kBlockLength);
  const ssize_t count = recv(socket_.get(), block.get(), kBlockLength, 0);
  if (count < 0) return wouldBlock();
  hasSocketEnded_ = count == 0;
  channel_->send({block.get(), static_cast<size_t>(count)});
  return true;
}

void LocalSocket::splice() {
  if (!channel_ || socket_.get() < 0) throw Failure{"CLOSED", "the socket is closed"};
  isSplicing_ = true;
  for (short ready = POLLIN; sendToSocket() && (!(ready & ~POLLOUT) || receiveFromSocket());) {
    const bool isAllSent = hasSocketEnded_ && !channel_->hasQueuedBytes();
    if (isAllSent && channel_->isOpen()) channel_->end();
    if (isShutDown_ && (isAllSent || !channel_->isOpen())) break;
    ready = waitFor((fromChannel_.empty() ? 0 : POLLOUT) |
                    (!hasSocketEnded_ && channel_->hasRoom() ? POLLIN : 0));
  }
  close(true);
}

void LocalSocket::close(bool resets) {
  if (socket_.get() < 0) return;
  const linger atOnce{1, 0};
  if (resets && !isShutDown_)
    setsockopt(socket_.get(), SOL_SOCKET, SO_LINGER, &atOnce, sizeof atOnce);
  socket_ = Descriptor();
  if (!path_.empty()) unlink(path_.c_str());
  closing_.notify();
  if (!channel_) return;
  channel_->setReader(nullptr);
  channel_->changes().notify();
  if (!Scheduler::ofThisThread().stopped()) channel_->close();
}

}  // namespace sshts
