#include "transfer/pump.h"

namespace sshts {
namespace {

constexpr auto kReportEvery = std::chrono::milliseconds(100);
// The most requests in flight, because each costs the server memory however small it is.
constexpr int64_t kDefaultMaxRequests = 1024;

std::shared_ptr<RateLimit> limitOf(const Value& rate) {
  return rate.isNull() ? nullptr
                       : RateLimit::shared(rate["id"].integer(), rate["bytesPerSecond"].integer());
}

// Takes JavaScript's answer to `wantsChunk`. Without a `start`, no chunk is left.
Value feed(Call& call) {
  const auto cursor = call.session.get<Cursor>(call["feed"]);
  cursor->mayGetMore = !call["start"].isNull();
  cursor->next = call["start"].integerOr(0);
  cursor->end = call["end"].integerOr(0);
  cursor->asking = false;
  cursor->fed.notify();
  return {};
}

const Operations operations{{"transfer.feed", feed}};

}  // namespace

Pump::Pump(Call& call, int64_t usualRequestLength)
    : local(call),
      limit(limitOf(call["rate"])),
      size(call["size"].integerOr(0)),
      isSparse(call["sparse"].flag()),
      maxRequests(std::max<int64_t>(1, call["concurrency"].integerOr(kDefaultMaxRequests))),
      maxRequestLength(std::clamp<int64_t>(
          call["requestSize"].integerOr(
              limit ? std::min(usualRequestLength, limit->largestRequest()) : usualRequestLength),
          1, kMaxRequestLength)),
      session_(call.session),
      id_(call.id),
      feed_(call["feed"].integerOr(0)) {
  if (!movesChunks()) return;
  cursor_->end = 0;
  cursor_->mayGetMore = true;
  session_.keep(feed_, cursor_);
}

Pump::~Pump() {
  if (movesChunks()) session_.drop(feed_);
}

bool Pump::hasBytesToStart() {
  Cursor& at = *cursor_;
  while (at.next >= at.end && at.mayGetMore) {
    if (!std::exchange(at.asking, true)) report("wantsChunk");
    session_.scheduler().wait(at.fed, [&] { return !at.asking; });
  }
  return at.next < at.end;
}

void Pump::store(const LocalFile::BlockRef& block) {
  local.beginWrite(block);
  writing_.push_back(block);
  bytesWriting_ += block->length;
  while (!writing_.empty() && (writing_.front()->isFinished || bytesWriting_ > kDiskBuffer))
    finishOldestWrite();
}

void Pump::finishOldestWrite() {
  const LocalFile::BlockRef block = writing_.front();
  LocalFile::await(*block);
  writing_.pop_front();
  bytesWriting_ -= block->length;
  advance({block->offset, block->count});
}

void Pump::finishStoring() {
  const auto closing = local.beginClose();
  while (!writing_.empty()) finishOldestWrite();
  LocalFile::await(*closing);
}

void Pump::advance(Range arrived) {
  transferred_ += arrived.length;
  if (movesChunks()) {
    const bool joins = !unreported_.empty() &&
                       unreported_.back().offset + unreported_.back().length == arrived.offset;
    if (joins) {
      unreported_.back().length += arrived.length;
    } else {
      unreported_.push_back(arrived);
    }
  }
  const auto now = Clock::now();
  if (now < nextReport_) return;
  nextReport_ = now + kReportEvery;
  if (movesChunks()) return reportArrivals();
  report("progress", transferred_);
}

void Pump::reportArrivals() {
  List ranges;
  for (const auto [offset, length] : std::exchange(unreported_, {}))
    ranges.push_back(List{offset, offset + length});
  if (!ranges.empty()) report("arrived", std::move(ranges));
}

}  // namespace sshts
