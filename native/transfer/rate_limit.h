#pragma once

#include <memory>
#include <mutex>

#include "runtime/scheduler.h"

namespace sshts {

// Holds the pumps of one copy, on any number of threads, to a rate in all.
class RateLimit {
 public:
  // Pumps that name the same id share the limit.
  static std::shared_ptr<RateLimit> shared(Id id, int64_t bytesPerSecond);
  explicit RateLimit(int64_t bytesPerSecond) : bytesPerSecond_(bytesPerSecond) {}

  // Suspends until these bytes have had their time. A negative count gives time back.
  void pay(int64_t bytes);
  // Larger requests would make a slow copy move in jerks.
  int64_t largestRequest() const { return std::max<int64_t>(1024, bytesPerSecond_ / 20); }

 private:
  const int64_t bytesPerSecond_;
  std::mutex mutex_;
  Clock::time_point paidUntil_ = Clock::now();
};

}  // namespace sshts
