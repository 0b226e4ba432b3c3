// Moves a local file into a remote one, with many sftp_aio writes in flight. Each SFTP channel
// that takes part is a lane: the upload's own, and the stripes that lib/ adds.

#include <deque>

#include "transfer/pump.h"

namespace sshts {
namespace {

struct Range {
  int64_t offset;
  int64_t length;
};

// Deals the file out to the lanes.
class Upload final : public Handle {
 public:
  explicit Upload(Call& call) : pump(call), next_(pump.start), end_(pump.end) {}

  bool hasMore() const { return !abandoned && (!returned_.empty() || next_ < end_); }

  // Reads the next block, of at most `length` bytes. It is empty at the end of the file.
  Range read(char* block, int64_t length) {
    if (!returned_.empty()) return readAgain(block, length);
    const int64_t count = pump.local.read(block, std::min(length, end_ - next_), next_);
    if (count == 0) end_ = next_;
    return {std::exchange(next_, next_ + count), count};
  }

  // A stripe failed to deliver this, so another lane has to.
  void giveBack(Range range) { returned_.push_back(range); }

  Pump pump;
  int stripes = 0;
  bool abandoned = false;
  bool windowBound = false;
  WaitList changes;

 private:
  Range readAgain(char* block, int64_t length) {
    Range& rest = returned_.front();
    const Range range{rest.offset, std::min(length, rest.length)};
    if (pump.local.read(block, range.length, range.offset) != static_cast<size_t>(range.length)) {
      throw Failure{"FILE_CHANGED", "the file changed size while it was being read"};
    }
    rest = {rest.offset + range.length, rest.length - range.length};
    if (rest.length == 0) returned_.pop_front();
    return range;
  }

  int64_t next_;
  int64_t end_;
  std::deque<Range> returned_;
};

class Lane {
 public:
  Lane(Call& call, Upload& upload)
      : file_(call.session.get<RemoteFile>(call["file"])),
        client_(file_->client()),
        upload_(upload),
        share_(client_.pacer()),
        channels_(call.session.channels()),
        requestLength_(
            std::min<int64_t>(upload.pump.maxRequestLength, client_.limits().max_write_length)) {
    // Stripes come when the server has warmed up.
    if (upload.windowBound) client_.skipSlowStart();
    if (upload.pump.local.isSequential()) ownBlock_.resize(requestLength_);
  }

  ~Lane() {
    for (const AioRequest& lost : inFlight_) upload_.giveBack({lost.offset(), lost.length()});
    if (reading_.length > 0) upload_.giveBack(reading_);
  }

  // Closing a stripe's file is how lib/ takes its channel back.
  bool wantsMore() const { return upload_.hasMore() && !file_->isClosing(); }

  void run() {
    while (wantsMore() || !inFlight_.empty()) {
      Scheduler::ofThisThread().throwIfInterrupted();
      const bool full =
          std::ssize(inFlight_) >= upload_.pump.maxRequests || bytesInFlight_ >= share_.bytes();
      const bool canFinish = !inFlight_.empty() && inFlight_.front().isAnswered();
      if (wantsMore() && !full && !canFinish) {
        sendBlock();
      } else {
        finishOldest();
      }
    }
  }

 private:
  void sendBlock() {
    if (!inFlight_.empty()) {
      const int64_t window = std::max<int64_t>(client_.channel().peerWindowSize(), requestLength_);
      client_.pacer().awaitTurn(inFlight_.back().length(), channels_.roundTrip(), window);
    }
    client_.awaitRoomToWrite();
    if (!wantsMore()) return;
    char* block = ownBlock_.empty() ? sharedBlock() : ownBlock_.data();
    reading_ = upload_.read(block, requestLength_);
    if (reading_.length == 0) return;
    const std::string_view data(block, reading_.length);
    inFlight_.push_back(AioRequest::write(*file_, reading_.offset, data));
    bytesInFlight_ += std::exchange(reading_.length, 0);
  }

  void finishOldest() {
    AioRequest& oldest = inFlight_.front();
    const int64_t length = oldest.length();
    const auto latency = oldest.await();
    oldest.finishWrite();
    inFlight_.pop_front();
    bytesInFlight_ -= length;
    client_.pacer().onReply(length, latency, channels_.roundTrip());
    upload_.pump.advance(length);
    watchWindow(length);
  }

  // When acknowledgements come at a rate of half the server's window a round trip, the window is
  // the limit, and not the link or a processor. More channels bring more windows.
  void watchWindow(int64_t acknowledged) {
    const auto roundTrip = channels_.roundTrip();
    if (upload_.windowBound || roundTrip < kLongRoundTrip) return;
    const auto now = Clock::now();
    if (now - measuredSince_ > roundTrip) {
      measuredSince_ = now;
      measured_ = 0;
      return;
    }
    measured_ += acknowledged;
    const int64_t window = client_.channel().peerWindowSize();
    upload_.windowBound =
        measured_ >= window / 10 && (now - measuredSince_) * window < roundTrip * measured_ * 2;
    if (!upload_.windowBound) return;
    upload_.pump.report("windowBound");
    upload_.changes.notify();
  }

  const RemoteFile::Use file_;
  SftpClient& client_;
  Upload& upload_;
  const Pacer::Share share_;
  const ChannelTable& channels_;
  const int64_t requestLength_;
  std::deque<AioRequest> inFlight_;
  Range reading_{0, 0};
  int64_t bytesInFlight_ = 0;
  std::string ownBlock_;
  int64_t measured_ = 0;
  Clock::time_point measuredSince_;
};

Value upload(Call& call) {
  const auto upload = std::make_shared<Upload>(call);
  const Id id = call["upload"].integer();
  call.session.keep(id, upload);
  const AtExit forget([&] {
    upload->abandoned = true;
    upload->changes.notify();
    call.session.drop(id);
  });
  Lane lane(call, *upload);
  do {
    lane.run();
    call.session.scheduler().wait(upload->changes,
                                  [&] { return upload->stripes == 0 || upload->hasMore(); });
  } while (lane.wantsMore());
  if (upload->hasMore()) throw Failure{"CLOSED", "the file is closed"};
  return upload->pump.transferred();
}

Value stripe(Call& call) {
  const auto upload = call.session.get<Upload>(call["upload"]);
  // lib/ may offer a stripe before the link has shown that it needs one.
  call.session.scheduler().wait(upload->changes,
                                [&] { return upload->windowBound || upload->abandoned; });
  upload->stripes++;
  const AtExit leave([&] {
    upload->stripes--;
    upload->changes.notify();
  });
  Lane(call, *upload).run();
  return {};
}

const Operations operations{{"transfer.upload", upload}, {"transfer.stripe", stripe}};

}  // namespace
}  // namespace sshts
