// Moves a local file into a remote one, with many sftp_aio writes in flight. Each SFTP channel
// that takes part is a lane: the upload's own, and the stripes that lib/ adds.

#include <deque>

#include "transfer/pump.h"

namespace sshts {
namespace {

// A busy machine lets acknowledgements bunch up for about this long, whatever the link's rate.
constexpr auto kBurst = std::chrono::milliseconds(20);

// On a short link sshd is fastest with little in flight. In four pieces, that keeps both ends busy.
int64_t usualRequestLength(Session& session) {
  return session.channels().roundTrip() < kLongRoundTrip ? 128 << 10 : kMaxRequestLength;
}

// Deals the file out to the lanes.
class Upload final : public Handle {
 public:
  explicit Upload(Call& call) : pump(call, usualRequestLength(call.session)), at_(pump.cursor()) {}

  bool hasMore() const {
    return !abandoned && (!returned_.empty() || at_.next < at_.end || at_.mayGetMore);
  }

  // How much of a block of `length` the source should have left, as far as its size is known.
  int64_t expected(int64_t length) {
    if (!pump.hasBytesToStart()) return 0;
    return std::clamp<int64_t>(std::min(at_.end, pump.size) - at_.next, 0, length);
  }

  // Reads the next block, of at most `length` bytes. It is empty at the end of the file.
  Range read(char* block, int64_t length) {
    if (!returned_.empty()) return readAgain(block, length);
    if (at_.next >= at_.end) return {0, 0};
    const int64_t count = pump.local.read(block, std::min(length, at_.end - at_.next), at_.next);
    if (count == 0 && pump.isFed()) throw changed();
    if (count == 0) at_.end = at_.next;
    return {std::exchange(at_.next, at_.next + count), count};
  }

  // A stripe failed to deliver this, so another lane has to.
  void giveBack(Range range) { returned_.push_back(range); }

  Pump pump;
  int stripes = 0;
  bool abandoned = false;
  bool windowBound = false;
  WaitList changes;

 private:
  static Failure changed() {
    return {"FILE_CHANGED", "the file changed size while it was being read"};
  }

  Range readAgain(char* block, int64_t length) {
    Range& rest = returned_.front();
    const Range range{rest.offset, std::min(length, rest.length)};
    if (pump.local.read(block, range.length, range.offset) != static_cast<size_t>(range.length)) {
      throw changed();
    }
    rest = {rest.offset + range.length, rest.length - range.length};
    if (rest.length == 0) returned_.pop_front();
    return range;
  }

  Cursor& at_;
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
    const int64_t paid = upload_.expected(requestLength_);
    upload_.pump.pay(paid);
    client_.awaitRoomToWrite();
    if (!wantsMore()) return;
    char* block = ownBlock_.empty() ? sharedBlock() : ownBlock_.data();
    reading_ = upload_.read(block, requestLength_);
    if (reading_.length == 0) return upload_.pump.pay(-paid);
    const std::string_view data(block, reading_.length);
    inFlight_.push_back(AioRequest::write(*file_, reading_.offset, data));
    bytesInFlight_ += std::exchange(reading_.length, 0);
    upload_.pump.pay(std::ssize(data) - paid);
  }

  void finishOldest() {
    AioRequest& oldest = inFlight_.front();
    const int64_t offset = oldest.offset(), length = oldest.length();
    const auto latency = oldest.await();
    oldest.finishWrite();
    inFlight_.pop_front();
    bytesInFlight_ -= length;
    client_.pacer().onReply(length, latency, channels_.roundTrip());
    upload_.pump.advance({offset, length});
    watchWindow(length);
  }

  // When acknowledgements come at a rate of half the server's window a round trip, the window is
  // the limit, and not the link or a processor. More channels bring more windows.
  void watchWindow(int64_t acknowledged) {
    const auto roundTrip = channels_.roundTrip();
    if (upload_.windowBound || roundTrip < kLongRoundTrip) return;
    const auto now = Clock::now();
    const auto elapsed = now - measuredSince_;
    if (elapsed > std::max<Clock::duration>(roundTrip, 2 * kBurst)) {
      measuredSince_ = now;
      measured_ = 0;
      return;
    }
    measured_ += acknowledged;
    if (roundTrip < kBurst && elapsed < kBurst) return;
    const int64_t window = client_.channel().peerWindowSize();
    upload_.windowBound = measured_ >= window / 10 && elapsed * window < roundTrip * measured_ * 2;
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
    upload->pump.reportArrivals();
    upload->abandoned = true;
    // Stripes may be waiting for a chunk that nobody will send.
    upload->pump.cursor().mayGetMore = upload->pump.cursor().asking = false;
    upload->pump.cursor().fed.notify();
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
