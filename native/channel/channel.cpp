#include "channel/channel.h"

#include "seams/channel.h"
#include "session/session.h"

namespace sshts {
namespace {

Channel& self(void* userdata) { return *static_cast<Channel*>(userdata); }

}  // namespace

Channel::Channel(Session& session, Id id, ssh_channel raw)
    : SftpTransport(session), id_(id), raw_(raw) {
  ssh_callbacks_init(&callbacks_);
  callbacks_.userdata = this;
  // The channel is marked open at once, not when its worker next runs, because data may follow in
  // the same read.
  callbacks_.channel_open_response_function = [](ssh_session, ssh_channel, bool ok, void* data) {
    if (ok) self(data).onOpened();
  };
  callbacks_.channel_request_response_function = [](ssh_session, ssh_channel, void* data) {
    if (self(data).reader_) self(data).reader_->onRequestAnswered();
  };
  callbacks_.channel_eof_function = [](ssh_session, ssh_channel, void* data) {
    self(data).onEof();
  };
  callbacks_.channel_close_function = [](ssh_session, ssh_channel, void* data) {
    self(data).onClose();
  };
  callbacks_.channel_exit_status_function = [](ssh_session, ssh_channel, int code, void* data) {
    const Record exit{{"exitCode", static_cast<uint32_t>(code)}};
    self(data).session_.emit(self(data).id_, "exit", exit);
  };
  callbacks_.channel_exit_signal_function = [](ssh_session, ssh_channel, const char* signal,
                                               int core, const char* message, const char*,
                                               void* data) {
    const Record exit{{"signal", signal}, {"coreDumped", core != 0}, {"message", message}};
    self(data).session_.emit(self(data).id_, "exit", exit);
  };
  ssh_set_channel_callbacks(raw_, &callbacks_);
}

// libssh frees the channels that are left when the session goes.
Channel::~Channel() {
  if (raw_) ssh_remove_channel_callbacks(raw_, &callbacks_);
}

void Channel::release() { ssh_channel_free(std::exchange(raw_, nullptr)); }

// sshd reads 32 KiB and sends one packet a turn, so only a larger packet can shrink its backlog. On
// a long network path the largest that libssh takes also fills sshd's socket buffer further.
uint32_t Channel::ownMaxPacket() const {
  constexpr auto kFar = std::chrono::milliseconds(20);
  if (!ssh_get_openssh_version(session_.raw())) return 32 << 10;
  return session_.channels().roundTrip() < kFar ? 128 << 10 : 252 << 10;
}

void Channel::open(std::string_view type, std::string_view fields) {
  const auto started = Clock::now();
  seams::sendOpen(raw_, type, fields, ownMaxPacket());
  session_.channels().add(shared_from_this());
  session_.complete([&] { return opened_ || refusal_ ? SSH_OK : SSH_AGAIN; });
  // The first open also waits for sshd to set up the user, so a ping measures the round trip
  // instead.
  if (session_.channels().countOpen() == 1 && ssh_get_openssh_version(session_.raw()))
    session_.globalRequests().ping(session_.raw());
  session_.channels().noteRoundTrip(Clock::now() - started);
  if (opened_) return;
  session_.channels().remove(*this);
  throw *refusal_;
}

void Channel::onOpened() {
  opened_ = true;
  window_ = ReceiveWindow(seams::openingWindow(raw_));
}

bool Channel::request(const std::function<int()>& begin) {
  session_.scheduler().wait(changes_, [&] { return !requesting_ || !isOpen(); });
  throwIfClosed();
  requesting_ = true;
  // The answer may have come in the same read as CLOSE, so libssh is asked before isOpen().
  const int result = session_.complete([&] {
    const int answer = raw_ ? begin() : SSH_AGAIN;
    return answer == SSH_AGAIN && !isOpen() ? SSH_EOF : answer;
  });
  requesting_ = false;
  changes_.notify();
  if (result == SSH_EOF) throwIfClosed();
  return result == SSH_OK;
}

void Channel::throwIfClosed() const {
  if (!isOpen()) throw Failure{"CLOSED", "the channel is closed"};
}

void Channel::reply(bool granted) {
  if (isOpen()) seams::sendReply(raw_, granted);
}

void Channel::send(std::string_view bytes, bool isStderr) {
  if (!isOpen() || eofSent_ || bytes.empty()) return;
  if (!hasQueuedBytes()) session_.channels().wantsToSend(shared_from_this());
  (isStderr ? outgoingStderr_ : outgoing_).append(bytes);
}

void Channel::notice(const char* name, std::string_view payload) {
  if (isOpen()) seams::sendNotice(raw_, name, payload);
}

bool Channel::waitForRoom() {
  session_.scheduler().wait(changes_, [&] { return hasRoom(); });
  return isOpen();
}

void Channel::end() {
  session_.scheduler().wait(changes_, [&] { return !hasQueuedBytes(); });
  if (lostBytes_) throwIfClosed();
  if (isOpen() && !std::exchange(eofSent_, true)) ssh_channel_send_eof(raw_);
}

size_t Channel::transmit(size_t limit) {
  if (!isOpen()) return 0;
  peerWindowSize_ = std::max(peerWindowSize_, ssh_channel_window_size(raw_));
  ByteQueue& queue = outgoingStderr_.empty() ? outgoing_ : outgoingStderr_;
  const size_t length = std::min<size_t>({limit, queue.size(), ssh_channel_window_size(raw_)});
  if (length == 0) return 0;
  const int written = (&queue == &outgoing_ ? ssh_channel_write : ssh_channel_write_stderr)(
      raw_, queue.view().data(), length);
  if (written <= 0) return 0;
  queue.consume(written);
  if (hasRoom()) changes_.notify();
  return written;
}

void Channel::onData(std::string_view bytes, bool isStderr) {
  if (!opened_ || !window_.receive(bytes.size())) {
    throw Failure{"PROTOCOL_ERROR", "the peer sent channel data that it had no window for"};
  }
  if (closeSent_ || bytes.empty()) return;
  if (reader_) return reader_->onData(bytes, isStderr);
  session_.emitBytes(id_, isStderr ? "stderr" : "data", bytes);
}

void Channel::consumed(size_t bytes) {
  adjustWindow(window_.consume(bytes, session_.channels().roundTrip()));
}

int Channel::requestSftp(const std::string& command) {
  if (!isOpen()) return SSH_ERROR;
  const int answer = command.empty() ? ssh_channel_request_sftp(raw_)
                                     : ssh_channel_request_exec(raw_, command.c_str());
  // What an SFTP server sends is bounded by what we ask for. ssh2's server ignores an adjustment
  // that comes before it has granted the request.
  if (answer == SSH_OK) adjustWindow(window_.openFully());
  return answer;
}

void Channel::adjustWindow(uint32_t bytes) {
  if (bytes > 0 && isOpen()) seams::sendWindowAdjust(raw_, bytes);
}

void Channel::onEof() {
  if (std::exchange(eofReceived_, true)) return;
  session_.emit(id_, "eof");
  if (reader_) reader_->onEnd();
}

void Channel::onClose() {
  if (!opened_) return onRefused({"CHANNEL_REFUSED", "the peer closed it before it was open"});
  if (std::exchange(closeReceived_, true)) return;
  session_.channels().finished(shared_from_this());
  close();
}

void Channel::close() {
  if (!opened_ || std::exchange(closeSent_, true)) return;
  seams::sendClose(raw_);
  lostBytes_ = hasQueuedBytes();
  outgoing_.clear();
  outgoingStderr_.clear();
  changes_.notify();
  session_.wakeRequests();
  if (reader_) reader_->onEnd();
}

}  // namespace sshts
