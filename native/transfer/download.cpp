// Moves a remote file into a local one, with many sftp_aio reads in flight.

#include <list>

#include "transfer/pump.h"

namespace sshts {
namespace {

// After a short read, later requests ask for only as much as it returned, but for no less than
// this.
constexpr int64_t kMinRequestLength = 16 * 1024;
// The longest that a slow disk may keep replies waiting in the network.
constexpr auto kLongestQueue = std::chrono::milliseconds(100);
// With replies quicker than this, more requests in flight delay the session's other calls little.
constexpr auto kQuickReply = std::chrono::milliseconds(10);

class Download {
 public:
  explicit Download(Call& call)
      : session_(call.session),
        file_(call.session.get<RemoteFile>(call["file"])),
        pump_(call),
        pacer_(file_->client().pacer()),
        channels_(call.session.channels()),
        requestLength_(
            std::min<int64_t>(pump_.maxRequestLength, file_->client().limits().max_read_length)),
        statsAfterReads_(call["statsAfterReads"].flag()) {}

  // Returns PumpResult of lib/addon/operations.ts.
  Value run() {
    const AtExit lastWord([&] { pump_.reportArrivals(); });
    StatRequest opened(*file_);
    requestMore();
    pump_.report("opened", opened.take());
    for (requestMore(); !inFlight_.empty(); requestMore()) finishOldest();
    pump_.finishStoring();
    if (dataEnd_ > endOfFile_ || (pump_.movesChunks() && endOfFile_ != kUnbounded)) {
      throw Failure{"FILE_CHANGED", "the file changed size while it was being read"};
    }
    return Record{{"bytes", pump_.transferred()},
                  {"reads", reads_},
                  {"attributes", lastStat_ ? lastStat_->take() : Value()}};
  }

 private:
  // The size is only a hint. One read goes beyond it, to see the end; if that finds data, as in
  // /proc or a growing file, we look further ahead as more is found.
  bool hasMoreToAsk() {
    if (endOfFile_ != kUnbounded || !pump_.hasBytesToStart()) return false;
    return pump_.cursor().next <= std::max(pump_.size, 2 * dataEnd_ - pump_.size);
  }

  // The bytes to have in flight now, even if the pacer's budget is smaller.
  int64_t leastInFlight() const {
    if (channels_.roundTrip() >= kLongRoundTrip) return 0;
    // For a nearby server, fewer than four requests would leave sftp-server, sshd or this thread
    // idle.
    const int64_t four = 4 * requestLength_;
    if (!isQuick_) return four;
    // A server that answers quickly gets four requests in one packet, because each packet wakes it.
    return bytesInFlight_ <= four ? 2 * four : four;
  }

  void requestMore() {
    Cursor& at = pump_.cursor();
    const int64_t least = leastInFlight();
    while (std::ssize(inFlight_) < pump_.maxRequests &&
           bytesInFlight_ < std::max(pacer_.budget(), least) &&
           (inFlight_.empty() || !inFlight_.front().isAnswered())) {
      if (!hasMoreToAsk()) return requestLastStat();
      const bool isExpected = at.next < pump_.size;
      const int64_t length =
          std::min(requestLength_, (isExpected ? std::min(pump_.size, at.end) : at.end) - at.next);
      if (isExpected) {
        if (!pacer_.hasRoom(least) && !inFlight_.empty()) return;
        pump_.awaitRateLimit(length);
        if (inFlight_.empty()) file_->client().awaitBudget(pump_.size);
        pacer_.awaitTurn(length, channels_.roundTrip());
      }
      request(inFlight_.end(), at.next, length);
      if (isExpected) inFlight_.back().spendBudget();
      at.next += length;
    }
  }

  // Asks for the source's attributes after its last read. A file that takes one read cannot change
  // between reads, so it needs no such request.
  void requestLastStat() {
    if (statsAfterReads_ && !lastStat_ && (pump_.movesChunks() || pump_.size > requestLength_))
      lastStat_.emplace(*file_);
  }

  void request(std::list<AioRequest>::iterator position, int64_t offset, int64_t length) {
    lastStat_.reset();
    bytesInFlight_ +=
        inFlight_.insert(position, AioRequest::read(*file_, offset, length))->length();
  }

  void finishOldest() {
    AioRequest oldest = std::move(inFlight_.front());
    inFlight_.pop_front();
    bytesInFlight_ -= oldest.length();
    oldest.await();
    isQuick_ = Clock::now() - oldest.sentAt() < kQuickReply;
    // A pipe has had its last byte at the first EOF. Data from beyond that would follow a gap, so
    // it is dropped.
    if (pump_.local.isSequential() && endOfFile_ != kUnbounded) return;

    const auto block = std::make_shared<LocalFile::Block>(oldest.length());
    block->offset = oldest.offset();
    const int64_t count = block->count = oldest.finishRead(block->data());
    if (count == 0) {
      endOfFile_ = std::min(endOfFile_, oldest.offset());
      return;
    }
    const int64_t reached = oldest.offset() + count;
    dataEnd_ = std::max(dataEnd_, reached);
    if (count < oldest.length()) {
      if (reached < pump_.size) {
        requestLength_ = std::min(requestLength_, std::max(count, kMinRequestLength));
      }
      // A pipe must be written in order, so the rest of a short read goes before all later
      // requests.
      const auto position = pump_.local.isSequential() ? inFlight_.begin() : inFlight_.end();
      request(position, reached, oldest.length() - count);
    }
    reads_++;
    store(block);
    if (oldest.offset() >= pump_.size) pump_.awaitRateLimit(count);
    Scheduler::ofThisThread().throwIfInterrupted();
  }

  // While the disk is behind, the replies to a long path's many requests would pile up in memory.
  // They are left in the network instead, where the pacer sees them queue and asks for less.
  void store(const LocalFile::BlockRef& block) {
    const AtExit resume([&] { session_.resumeReading(); });
    if (!inFlight_.empty() && channels_.roundTrip() >= kLongRoundTrip)
      session_.pauseReading(inFlight_.front().sentAt() + channels_.roundTrip() + kLongestQueue);
    pump_.store(block);
  }

  Session& session_;
  const RemoteFile::Use file_;
  Pump pump_;
  Pacer& pacer_;
  const ChannelTable& channels_;
  int64_t requestLength_;
  // Whether the last FSTAT may be sent before the reads are answered, which needs a server that
  // answers in order.
  const bool statsAfterReads_;
  bool isQuick_ = false;
  int64_t reads_ = 0;
  int64_t dataEnd_ = 0;
  int64_t endOfFile_ = kUnbounded;
  int64_t bytesInFlight_ = 0;
  std::list<AioRequest> inFlight_;
  std::optional<StatRequest> lastStat_;
};

const Operations operations{
    {"transfer.download", [](Call& call) { return Download(call).run(); }},
};

}  // namespace
}  // namespace sshts
