#pragma once

#include <algorithm>

#include "runtime/delivery_rate.h"

namespace sshts {

// Limits the bytes that the transfers of one SFTP channel have in flight together. While replies
// come back as fast as on an idle network, this budget triples each round trip. Once they queue, it
// follows what the network has delivered, which fills a long path and keeps a slow one responsive.
class Pacer {
 public:
  void start(Clock::duration roundTrip) {
    budget_ = std::min(budget_, kMinBudget + (ceiling(roundTrip) - kMinBudget) / 16);
  }

  int64_t budget() const { return budget_; }
  // `least` bytes may be in flight, whatever the budget is.
  bool hasRoom(int64_t least = 0) const { return inFlight_ < std::max(budget_, least); }
  // Notified when hasRoom() may have turned true.
  WaitList& room() { return room_; }

  void onRequest(int64_t bytes) { inFlight_ += bytes; }

  void onReply(int64_t bytes, Clock::duration latency, Clock::duration roundTrip) {
    inFlight_ -= bytes;
    if (latency > roundTrip * 3 / 2 + kTolerance) isProbing_ = false;
    if (isProbing_) budget_ += 2 * bytes;
    latencies_ += latency;
    replies_++;
    if (delivered_.add(bytes, roundTrip)) {
      const int64_t enough = delivered_.enough();
      isProbing_ = latencies_ / replies_ < roundTrip * 9 / 8 + kTolerance;
      budget_ = isProbing_ ? std::clamp(budget_, enough, 3 * enough) : enough;
      latencies_ = {};
      replies_ = 0;
    }
    budget_ = std::clamp(budget_, kMinBudget, ceiling(roundTrip));
    if (hasRoom()) room_.notify();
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
  // The largest budget: what a 10 Gbit/s path holds. More could only queue in the server, and slow
  // it down.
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
  int64_t inFlight_ = 0;
  bool isProbing_ = true;
  DeliveryRate delivered_;
  // The sum of the latencies, and the number, of the replies in the current round trip.
  Clock::duration latencies_{};
  int64_t replies_ = 0;
  WaitList room_;
  Clock::time_point nextTurn_;
};

}  // namespace sshts
