#include "transfer/rate_limit.h"

#include <map>

namespace sshts {
namespace {

// After a pause up to this long, as between two files, the rate may catch up.
constexpr auto kCatchUp = std::chrono::milliseconds(200);

}  // namespace

std::shared_ptr<RateLimit> RateLimit::shared(Id id, int64_t bytesPerSecond) {
  // Never destroyed: I/O threads may still run during exit().
  static auto& mutex = *new std::mutex;
  static auto& limits = *new std::map<Id, std::weak_ptr<RateLimit>>;
  const std::lock_guard lock(mutex);
  std::erase_if(limits, [](const auto& entry) { return entry.second.expired(); });
  auto limit = limits[id].lock();
  if (!limit)
    limits[id] = limit = std::make_shared<RateLimit>(std::max<int64_t>(1, bytesPerSecond));
  return limit;
}

void RateLimit::awaitRateLimit(int64_t bytes) {
  const auto now = Clock::now();
  Clock::time_point turn;
  {
    const std::lock_guard lock(mutex_);
    const std::chrono::nanoseconds cost(bytes * 1'000'000'000 / bytesPerSecond_);
    turn = paidUntil_ = std::max(paidUntil_, now - kCatchUp) + cost;
  }
  if (bytes > 0 && turn > now) Scheduler::ofThisThread().waitFor({}, turn);
}

}  // namespace sshts
