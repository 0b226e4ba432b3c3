#include "forward/local_socket.h"

#include "platform/file.h"
#include "runtime/owned.h"

namespace sshts {
namespace {

constexpr size_t kBlockLength = 256 << 10;

using platform::wouldBlock;

}  // namespace

short LocalSocket::waitFor(short events) {
  // Without events, poll() would report a hang-up over and over.
  pollfd watched{events ? socket_.get() : platform::kNoSocket, events, 0};
  if (socket_.isOpen())
    Scheduler::ofThisThread().waitFor({&watched, 1}, channel_ ? channel_->changes() : closing_);
  if (!socket_.isOpen()) throw Failure{"CLOSED", "the socket is closed"};
  return watched.revents;
}

platform::Socket LocalSocket::accept() {
  for (;;) {
    waitFor(POLLIN);
    platform::Socket client = socket_.accept();
    if (client.isOpen()) return client;
    if (!wouldBlock() && errno != ECONNABORTED) throw systemFailure("accept", errno);
  }
}

std::string LocalSocket::read(size_t length) {
  std::string bytes(length, '\0');
  for (size_t count = 0; count < length;) {
    waitFor(POLLIN);
    const int64_t more = socket_.read(bytes.data() + count, length - count);
    if (more > 0) count += more;
    if (more == 0 || (more < 0 && !wouldBlock())) return bytes.substr(0, count);
  }
  return bytes;
}

void LocalSocket::write(std::string_view bytes) {
  while (!bytes.empty()) {
    waitFor(POLLOUT);
    const int64_t count = socket_.write(bytes);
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
  // The bytes are queued, so that splice() writes many SSH packets to the socket in one call.
  fromChannel_.reserve(kBlockLength);
  fromChannel_.append(bytes);
  channel_->changes().notify();
}

void LocalSocket::onEnd() {
  hasChannelEnded_ = true;
  channel_->changes().notify();
}

bool LocalSocket::sendToSocket() {
  if (!fromChannel_.empty()) {
    const int64_t count = socket_.write(fromChannel_.view());
    if (count < 0) return wouldBlock();
    fromChannel_.consume(count);
    if (!Scheduler::ofThisThread().stopped()) channel_->consumed(count);
    if (fromChannel_.empty()) fromChannel_.clear();
  }
  if (hasChannelEnded_ && fromChannel_.empty() && !std::exchange(isShutDown_, true))
    socket_.shutDownWrites();
  return true;
}

// The socket is read even after the channel has closed, because unread bytes would turn our close
// into a reset.
bool LocalSocket::receiveFromSocket() {
  if (hasSocketEnded_ || !channel_->hasRoom()) return true;
  const auto block = std::make_unique_for_overwrite<char[]>(kBlockLength);
  const int64_t count = socket_.read(block.get(), kBlockLength);
  if (count < 0) return wouldBlock();
  hasSocketEnded_ = count == 0;
  channel_->send({block.get(), static_cast<size_t>(count)});
  return true;
}

void LocalSocket::splice() {
  if (!channel_ || !socket_.isOpen()) throw Failure{"CLOSED", "the socket is closed"};
  // A disconnect interrupts the loop below, so the bytes that arrived with it are written here.
  const AtExit lastBytes([&] {
    if (socket_.isOpen()) sendToSocket();
  });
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
  if (!socket_.isOpen()) return;
  if (resets && !isShutDown_) socket_.resetOnClose();
  socket_ = platform::Socket();
  if (!path_.empty()) platform::removeFile(path_);
  closing_.notify();
  if (!channel_) return;
  channel_->setReader(nullptr);
  channel_->changes().notify();
  if (!Scheduler::ofThisThread().stopped()) channel_->close();
}

}  // namespace sshts
