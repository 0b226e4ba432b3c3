#pragma once

#include <algorithm>
#include <cstdint>

#include "runtime/delivery_rate.h"

namespace sshts {

// With a shorter round trip than this, the usual window of 2 MiB never limits a transfer.
constexpr auto kLongRoundTrip = std::chrono::milliseconds(2);

// How much the peer may send on a channel. It reopens only as bytes are consumed. It widens while
// it is what limits the rate, and otherwise holds what the path delivers.
class ReceiveWindow {
 public:
  explicit ReceiveWindow(uint32_t size = 0) : leastSize_(size), size_(size), open_(size) {}

  // False when the peer has sent more than it may.
  bool receive(int64_t bytes) {
    if (bytes > open_) return false;
    open_ -= bytes;
    unconsumed_ += bytes;
    return true;
  }

  // Returns the WINDOW_ADJUST to send now, or 0.
  uint32_t consume(int64_t bytes, Clock::duration roundTrip) {
    unconsumed_ -= std::min(bytes, unconsumed_);
    if (roundTrip >= kLongRoundTrip && size_ < kMaxSize) adapt(bytes, roundTrip);
    // Each adjustment wakes the peer, so a nearby one with a large window gets fewer. A step stays
    // within the opening window, so that a server that has missed openFully() cannot stall.
    const int64_t nearStep = roundTrip < kLongRoundTrip ? std::min(size_ / 8, leastSize_ / 2) : 0;
    const int64_t step = std::max(kAdjustAfter, nearStep);
    return owed() >= step || owed() > open_ ? grant() : 0;
  }

  // Opens the window to its maximum, for SFTP, where our own requests limit what the peer sends.
  uint32_t openFully() {
    size_ = kMaxSize;
    return grant();
  }

 private:
  static constexpr int64_t kMaxSize = 32 << 20;
  // sshd reads ahead as far as the window allows, and its buffer is slow to grow.
  static constexpr int64_t kMaxStreamSize = 16 << 20;
  static constexpr int64_t kAdjustAfter = 256 << 10;

  void adapt(int64_t bytes, Clock::duration roundTrip) {
    const auto now = Clock::now();
    if (now - burstStart_ > roundTrip / 2) {
      burstStart_ = now;
      burst_ = 0;
    }
    burst_ += bytes;
    const bool hasEndedRound = delivered_.add(bytes, roundTrip);
    // Most of the window has come in half a round trip, so the path could carry more.
    if (burst_ >= size_ * 3 / 4) {
      size_ *= 3;
      widenedAt_ = now;
    } else if (hasEndedRound && now - widenedAt_ > 3 * roundTrip) {
      size_ = delivered_.enough();
    }
    size_ = std::clamp(size_, leastSize_, kMaxStreamSize);
  }

  int64_t owed() const { return size_ - open_ - unconsumed_; }

  uint32_t grant() {
    const int64_t granted = owed();
    open_ += granted;
    return granted;
  }

  int64_t leastSize_;
  int64_t size_;
  int64_t open_;
  int64_t unconsumed_ = 0;
  DeliveryRate delivered_;
  int64_t burst_ = 0;
  Clock::time_point burstStart_, widenedAt_;
};

}  // namespace sshts
