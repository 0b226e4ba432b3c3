#pragma once

#include <memory>
#include <mutex>

#include "runtime/scheduler.h"

namespace sshts {

// Limits the total rate of one copy's pumps, which may run on several threads.
class RateLimit {
 public:
  // Pumps that name the same id share the limit.
  static std::shared_ptr<RateLimit> shared(Id id, int64_t bytesPerSecond);
  explicit RateLimit(int64_t bytesPerSecond) : bytesPerSecond_(bytesPerSecond) {}

  // Suspends until the limit allows these bytes. A negative count returns allowance that was not
  // used.
  void awaitRateLimit(int64_t bytes);
  // The largest request under this limit. Larger ones would make a slow copy stop and start.
  int64_t largestRequest() const { return std::max<int64_t>(1024, bytesPerSecond_ / 20); }

 private:
  const int64_t bytesPerSecond_;
  std::mutex mutex_;
  Clock::time_point paidUntil_ = Clock::now();
};

}  // namespace sshts
