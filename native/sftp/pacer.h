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

  void onReply(int64_t bytes, Clock::duration latency, Clock::duration roundTrip) {
    const bool queueing = latency > 2 * roundTrip + kTolerance;
    budget_ = std::clamp(budget_ + (queueing ? -bytes / 2 : 2 * bytes), kMinBudget, kMaxBudget);
  }

 private:
  static constexpr int64_t kMinBudget = 512 << 10;
  static constexpr int64_t kMaxBudget = 32 << 20;
  static constexpr auto kTolerance = std::chrono::milliseconds(20);

  int64_t budget_ = 2 << 20;
  int64_t transfers_ = 0;
};

}  // namespace sshts
