#pragma once

#include <deque>
#include <limits>
#include <memory>

#include "session/session.h"
#include "sftp/file.h"
#include "transfer/local_file.h"
#include "transfer/rate_limit.h"

namespace sshts {

constexpr int64_t kUnbounded = std::numeric_limits<int64_t>::max();

// How many bytes the local disk may be behind or ahead of the network.
constexpr int64_t kDiskBuffer = 1 << 20;

struct Range {
  int64_t offset;
  int64_t length;
};

// The part of the file that a pump has yet to start on.
struct Cursor final : Handle {
  int64_t next = 0;
  int64_t end = kUnbounded;
  // JavaScript may have another chunk.
  bool mayGetMore = false;
  bool asking = false;
  WaitList fed;
};

// What downloads and uploads share: their settings, and their messages to and from JavaScript. A
// pump moves a whole file or, with a `feed`, the chunks that it asks JavaScript for, one after
// another.
class Pump {
 public:
  explicit Pump(Call& call, int64_t usualRequestLength = kMaxRequestLength);
  Pump(const Pump&) = delete;
  ~Pump();

  LocalFile local;
  const std::shared_ptr<RateLimit> limit;
  // The size that the source reported. Only a pump that moves chunks relies on it.
  const int64_t size;
  // Pages of zeros are not written, and stay holes.
  const bool isSparse;
  const int64_t maxRequests;
  const int64_t maxRequestLength;

  bool movesChunks() const { return feed_ != 0; }
  Cursor& cursor() const { return *cursor_; }
  // Waits for the next chunk when this one is used up. False when there is none.
  bool hasBytesToStart();
  void awaitRateLimit(int64_t bytes) const {
    if (limit) limit->awaitRateLimit(bytes);
  }

  // Writes a block to the local file in the background, and counts it once it is there. Suspends
  // while the disk is behind.
  void store(const LocalFile::BlockRef& block);
  // Waits for those writes, and closes the local file.
  void finishStoring();

  // Counts bytes that have arrived at the far end, and now and then tells JavaScript.
  void advance(Range arrived);
  // Reports the last ranges that have arrived, also after a failure, because JavaScript copies
  // unreported ranges again.
  void reportArrivals();
  int64_t transferred() const { return transferred_; }
  void report(const char* kind, Value value = {}) { session_.emit(id_, kind, std::move(value)); }

 private:
  void finishOldestWrite();

  Session& session_;
  const Id id_;
  const Id feed_;
  const std::shared_ptr<Cursor> cursor_ = std::make_shared<Cursor>();
  std::vector<Range> unreported_;
  std::deque<LocalFile::BlockRef> writing_;
  int64_t bytesWriting_ = 0;
  int64_t transferred_ = 0;
  Clock::time_point nextReport_ = Clock::now();
};

}  // namespace sshts
