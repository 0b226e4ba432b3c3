// Runs SFTP over the stdin and stdout of a local program. Two workers drive it until it closes.

#include "channel/sftp_transport.h"
#include "session/bridge.h"
#include "session/session.h"
#include "transfer/local_stream.h"

namespace sshts {
namespace {

class Pipe final : public SftpTransport {
 public:
  Pipe(Session& session, const Value& input, const Value& output)
      : SftpTransport(session),
        toProgram_(takeStream(session, input)),
        fromProgram_(takeStream(session, output)) {}

  int requestSftp(const std::string&) override { return SSH_OK; }
  void consumed(size_t) override {}
  uint32_t peerWindowSize() const override { return std::numeric_limits<int32_t>::max(); }

  void send(std::string_view bytes) override {
    if (!closed_) outgoing_ += bytes;
    changes_.notify();
  }

  bool waitForRoom() override {
    session_.scheduler().wait(changes_, [&] { return outgoing_.size() < kRoomBelow || closed_; });
    return !closed_;
  }

  void close() override {
    if (std::exchange(closed_, true)) return;
    toProgram_.shutDown();
    fromProgram_.shutDown();
    changes_.notify();
    if (reader_) reader_->onEnd();
  }

  void receive() {
    std::string block(kRoomBelow, '\0');
    while (const size_t count = readStream(fromProgram_, block.data(), block.size())) {
      if (reader_) reader_->onData({block.data(), count}, false);
    }
  }

  void transmit() {
    for (std::string writing; !closed_; writing.clear()) {
      session_.scheduler().wait(changes_, [&] { return !outgoing_.empty() || closed_; });
      writing.swap(outgoing_);
      changes_.notify();
      writeStream(toProgram_, writing);
    }
  }

 private:
  const platform::Socket toProgram_, fromProgram_;
  std::string outgoing_;
  WaitList changes_;
  bool closed_ = false;
};

Value receive(Call& call) {
  const Id id = call["channel"].integer();
  const auto pipe = std::make_shared<Pipe>(call.session, call["stdin"], call["stdout"]);
  call.session.keep(id, pipe);
  const AtExit finish([&] {
    pipe->close();
    call.session.drop(id);
    call.session.emit(id, "close");
  });
  pipe->receive();
  return {};
}

Value transmit(Call& call) {
  call.session.get<Pipe>(call["channel"])->transmit();
  return {};
}

const Operations operations{{"pipe.receive", receive}, {"pipe.transmit", transmit}};

}  // namespace
}  // namespace sshts
