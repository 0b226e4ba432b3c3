#pragma once

#include <algorithm>

#include "engine/scheduler.h"

namespace sshts {

// How many bytes the transfers of one SFTP channel may have in flight. It grows while replies come
// back about as fast as on an idle link, and shrinks when they queue, so that a long fat link is
// filled and a slow one stays responsive.
class Pacer {
 public:
  // Counts a transfer while it runs.
  class Share {
   public:
    explicit Share(Pacer& pacer) : pacer_(pacer) { pacer_.transfers_++; }
    ~Share() { pacer_.transfers_--; }
    Share(const Share&) = delete;
    int64_t bytes() const { return pacer_.budget_ / pacer_.transfers_; }

   private:
    Pacer& pacer_;
  };

  void start(Clock::duration roundTrip) {
    budget_ = std::min(budget_, kMinBudget + (ceiling(roundTrip) - kMinBudget) / 16);
  }

  void onReply(int64_t bytes, Clock::duration latency, Clock::duration roundTrip) {
    const bool queueing = latency > roundTrip * 3 / 2 + kTolerance;
    budget_ =
        std::clamp(budget_ + (queueing ? -bytes / 2 : 2 * bytes), kMinBudget, ceiling(roundTrip));
  }

  // Suspends so that requests spread over the round trip, at a little more than `window` bytes in
  // each. A burst would queue in sshd, which copies its whole queue each time that it grows.
  void awaitTurn(int64_t bytes, Clock::duration roundTrip, int64_t window = kMaxBudget) {
    const auto now = Clock::now();
    const auto turn = std::max(nextTurn_, now - kCatchUp);
    nextTurn_ = turn + roundTrip * 3 / 4 * bytes / std::min(budget_ * 2, window);
    if (turn > now + kTimerResolution) Scheduler::ofThisThread().waitFor({}, turn);
  }

 private:
  // More than the fastest link holds could only queue in the server, which is slower for it.
  static int64_t ceiling(Clock::duration roundTrip) {
    const int64_t onTheWire = roundTrip / std::chrono::microseconds(1) * kBytesPerMicrosecond;
    return std::min(kMinBudget + onTheWire, kMaxBudget);
  }

  static constexpr int64_t kBytesPerMicrosecond = 1250;
  static constexpr int64_t kMinBudget = 512 << 10;
  static constexpr int64_t kMaxBudget = 32 << 20;
  static constexpr auto kTolerance = std::chrono::milliseconds(2);
  static constexpr auto kTimerResolution = std::chrono::milliseconds(1);
  static constexpr auto kCatchUp = std::chrono::milliseconds(2);

  int64_t budget_ = 2 << 20;
  int64_t transfers_ = 0;
  Clock::time_point nextTurn_;
};

}  // namespace sshts
