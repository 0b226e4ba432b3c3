#pragma once

#include <algorithm>
#include <array>

#include "runtime/scheduler.h"

namespace sshts {

// Measures how many bytes a path delivers in one round trip. Asking for much more than that gains
// nothing: the surplus waits in sshd, which spends a whole core on copying its buffer.
class DeliveryRate {
 public:
  // Counts delivered bytes. Returns true if a round trip has passed, so that there is a new
  // measurement.
  bool add(int64_t bytes, Clock::duration roundTrip) {
    const auto now = Clock::now();
    if (roundStart_ == kNever) roundStart_ = now;
    bytes_ += bytes;
    const auto elapsed = now - roundStart_;
    if (elapsed < std::max<Clock::duration>(roundTrip, kShortestRound)) return false;
    latest_ = (latest_ + 1) % rounds_.size();
    rounds_[latest_] = std::exchange(bytes_, 0) * (1.0 * roundTrip / elapsed);
    roundStart_ = now;
    return true;
  }

  int64_t latest() const { return rounds_[latest_]; }
  // The bytes in flight that keep the path full: the best of the last round trips, with room to
  // grow.
  int64_t enough() const { return kSlack + *std::ranges::max_element(rounds_) * 5 / 4; }

 private:
  static constexpr auto kShortestRound = std::chrono::milliseconds(5);
  static constexpr int64_t kSlack = 512 << 10;

  std::array<int64_t, 6> rounds_{};
  size_t latest_ = 0;
  int64_t bytes_ = 0;
  Clock::time_point roundStart_ = kNever;
};

}  // namespace sshts
