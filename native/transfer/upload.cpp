// Moves a local file into a remote one, with many sftp_aio writes in flight. Each SFTP channel that
// takes part has a ChannelWriter: the upload's own channel, and the stripes that lib/ adds.

#include <deque>

#include "transfer/holes.h"
#include "transfer/pump.h"

namespace sshts {
namespace {

// A busy machine lets acknowledgements bunch up for about this long, whatever the network's rate.
constexpr auto kBurst = std::chrono::milliseconds(20);
constexpr int64_t kMaxBlocksAhead = 16;
constexpr int64_t kSpareRoom = 16 << 10;

// For a nearby server, sshd is fastest with little in flight: four requests of 128 KiB keep both
// ends busy. A distant one gets bursts on several channels. Each new sftp-server is slow to grow
// its buffer for a large request, and meanwhile the burst piles up in sshd.
int64_t usualRequestLength(Session& session) {
  return session.channels().roundTrip() < kLongRoundTrip ? 128 << 10 : 64 << 10;
}

// Reads the local file, and hands its blocks out to the channels' writers.
class Upload final : public Handle {
 public:
  explicit Upload(Call& call) : pump(call, usualRequestLength(call.session)), at_(pump.cursor()) {}

  bool hasMore() const {
    return !abandoned &&
           (!readAhead_.empty() || !returned_.empty() || at_.next < at_.end || at_.mayGetMore);
  }

  // Waits for the next block, of at most `length` bytes. Null at the end of the file.
  LocalFile::BlockRef take(int64_t length) {
    if (pump.local.isSequential()) return takeFromPipe(length);
    while (hasMore()) {
      readAhead(length);
      if (readAhead_.empty()) {
        pump.hasBytesToStart();
        continue;
      }
      const auto [block, mustBeFull] = readAhead_.front();
      LocalFile::await(*block);
      // Another channel's writer may have taken the block meanwhile.
      if (readAhead_.empty() || readAhead_.front().block != block) continue;
      if (block->count < block->length && mustBeFull) throw changed();
      readAhead_.pop_front();
      if (block->count < block->length) {
        at_.end = at_.next;
        std::erase_if(readAhead_, [](const Read& later) { return !later.mustBeFull; });
      }
      if (block->count == 0) continue;
      reads++;
      readAhead(length);
      return block;
    }
    return nullptr;
  }

  // Takes back a range that a stripe failed to deliver, so that another channel writes it.
  void giveBack(Range range) { returned_.push_back(range); }

  Pump pump;
  int64_t reads = 0;
  int stripes = 0;
  bool abandoned = false;
  bool windowBound = false;
  WaitList changes;

 private:
  struct Read {
    LocalFile::BlockRef block;
    // If false, a short read is the end of the file and no error.
    bool mustBeFull;
  };

  static Failure changed() {
    return {"FILE_CHANGED", "the file changed size while it was being read"};
  }

  LocalFile::BlockRef takeFromPipe(int64_t length) {
    if (!pump.hasBytesToStart()) return nullptr;
    const auto block = pump.local.beginRead(at_.next, std::min(length, at_.end - at_.next));
    at_.next += block->count;
    if (block->count > 0) return block;
    if (pump.movesChunks()) throw changed();
    at_.end = at_.next;
    return nullptr;
  }

  void readAhead(int64_t length) {
    const size_t most = std::clamp<int64_t>(kDiskBuffer / length, 1, kMaxBlocksAhead);
    while (readAhead_.size() < most && !returned_.empty()) {
      Range& rest = returned_.front();
      const int64_t taken = std::min(length, rest.length);
      readAhead_.push_back({pump.local.beginRead(rest.offset, taken), true});
      rest = {rest.offset + taken, rest.length - taken};
      if (rest.length == 0) returned_.pop_front();
    }
    while (readAhead_.size() < most && at_.next < at_.end &&
           (at_.next <= pump.size || readAhead_.empty())) {
      // The last block has room to spare, so that its read also finds the end of the file.
      const int64_t expected = std::max(pump.size - at_.next, int64_t{0}) + kSpareRoom;
      const int64_t taken = std::min({length, at_.end - at_.next, expected});
      readAhead_.push_back({pump.local.beginRead(at_.next, taken), pump.movesChunks()});
      at_.next += taken;
    }
  }

  Cursor& at_;
  std::deque<Read> readAhead_;
  std::deque<Range> returned_;
};

class ChannelWriter {
 public:
  ChannelWriter(Call& call, Upload& upload)
      : file_(call.session.get<RemoteFile>(call["file"])),
        client_(file_->client()),
        upload_(upload),
        channels_(call.session.channels()),
        requestLength_(
            std::min<int64_t>(upload.pump.maxRequestLength, client_.limits().max_write_length)) {
    // A stripe skips the slow start, because the server has been taking data for a while.
    if (upload.windowBound) client_.skipSlowStart();
  }

  ~ChannelWriter() {
    for (const AioRequest& lost : inFlight_) upload_.giveBack({lost.offset(), lost.length()});
    if (unsent_.length > 0) upload_.giveBack(unsent_);
  }

  // Closing a stripe's file is how lib/ takes its channel back.
  bool wantsMore() const { return upload_.hasMore() && !file_->isClosing(); }

  void run() {
    while (wantsMore() || !inFlight_.empty()) {
      Scheduler::ofThisThread().throwIfInterrupted();
      const bool full = std::ssize(inFlight_) >= upload_.pump.maxRequests ||
                        (!inFlight_.empty() && !client_.pacer().hasRoom());
      const bool canFinish = !inFlight_.empty() && inFlight_.front().isAnswered();
      if (wantsMore() && !full && !canFinish) {
        sendBlock();
      } else if (!inFlight_.empty()) {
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
    if (inFlight_.empty()) client_.awaitBudget(upload_.pump.size);
    const auto block = upload_.take(requestLength_);
    if (!block) return;
    unsent_ = {block->offset, block->count};
    while (unsent_.length > 0 && !upload_.abandoned) {
      const std::string_view rest = block->bytes().substr(block->count - unsent_.length);
      const Run run =
          upload_.pump.isSparse ? firstRun(rest, unsent_.offset) : Run{rest.size(), false};
      const int64_t done = run.isHole ? skip(run.length) : send(rest.substr(0, run.length));
      unsent_ = {unsent_.offset + done, unsent_.length - done};
    }
  }

  // skip() and send() return how many of the unsent bytes they have dealt with.

  int64_t skip(int64_t length) {
    upload_.pump.advance({unsent_.offset, length});
    return length;
  }

  int64_t send(std::string_view bytes) {
    while (std::ssize(inFlight_) >= upload_.pump.maxRequests) finishOldest();
    upload_.pump.awaitRateLimit(bytes.size());
    client_.awaitRoomToWrite();
    if (upload_.abandoned) return 0;
    AioRequest& request = inFlight_.emplace_back(AioRequest::write(*file_, unsent_.offset, bytes));
    request.spendBudget();
    return request.length();
  }

  void finishOldest() {
    AioRequest& oldest = inFlight_.front();
    const int64_t offset = oldest.offset(), length = oldest.length();
    oldest.await();
    oldest.finishWrite();
    inFlight_.pop_front();
    upload_.pump.advance({offset, length});
    watchWindow(length);
  }

  // When acknowledgements come at a rate of half the server's window a round trip, the window is
  // the limit, and not the network or a processor. More channels bring more windows.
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
  const ChannelTable& channels_;
  const int64_t requestLength_;
  std::deque<AioRequest> inFlight_;
  Range unsent_{0, 0};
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
  ChannelWriter writer(call, *upload);
  do {
    writer.run();
    call.session.scheduler().wait(upload->changes,
                                  [&] { return upload->stripes == 0 || upload->hasMore(); });
  } while (writer.wantsMore());
  if (upload->hasMore()) throw Failure{"CLOSED", "the file is closed"};
  return Record{{"bytes", upload->pump.transferred()}, {"reads", upload->reads}};
}

Value stripe(Call& call) {
  const auto upload = call.session.get<Upload>(call["upload"]);
  // lib/ may offer a stripe early, so it waits until the server's window turns out to be the limit.
  call.session.scheduler().wait(upload->changes,
                                [&] { return upload->windowBound || upload->abandoned; });
  upload->stripes++;
  const AtExit leave([&] {
    upload->stripes--;
    upload->changes.notify();
  });
  ChannelWriter(call, *upload).run();
  return {};
}

const Operations operations{{"transfer.upload", upload}, {"transfer.stripe", stripe}};

}  // namespace
}  // namespace sshts
