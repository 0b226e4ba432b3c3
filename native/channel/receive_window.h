#pragma once

#include <algorithm>
#include <cstdint>

#include "engine/scheduler.h"

namespace sshts {

// Below this no window of the usual 2 MiB holds a transfer back.
constexpr auto kLongRoundTrip = std::chrono::milliseconds(2);

// How much the peer may send on a channel. It reopens only as bytes are consumed, and widens while
// the consumer keeps up and the round trip is what limits the rate.
class ReceiveWindow {
 public:
  explicit ReceiveWindow(uint32_t size = 0) : size_(size), open_(size) {}

  // False when the peer has sent more than it may.
  bool receive(size_t bytes) {
    if (bytes > open_) return false;
    open_ -= bytes;
    return true;
  }

  // Gives the WINDOW_ADJUST to send now, or 0.
  uint32_t consume(size_t bytes, Clock::duration roundTrip) {
    owed_ += std::min<size_t>(bytes, size_ - open_ - owed_);
    if (measuredSince_ == kNever) measuredSince_ = Clock::now();
    measured_ += bytes;
    if (measured_ >= size_ / 2) {
      const auto now = Clock::now();
      if (roundTrip >= kLongRoundTrip && now - measuredSince_ < 2 * roundTrip)
        widenTo(std::min(size_ * 8, kMaxStreamSize));
      measured_ = 0;
      measuredSince_ = now;
    }
    return owed_ >= kAdjustAfter || owed_ > open_ ? grant() : 0;
  }

  // For a consumer that bounds what comes by what it asks for.
  uint32_t openFully() {
    widenTo(kMaxSize);
    return grant();
  }

 private:
  static constexpr uint32_t kMaxSize = 32 << 20;
  // sshd reads ahead as far as the window allows, and its buffer is slow to grow.
  static constexpr uint32_t kMaxStreamSize = 16 << 20;
  static constexpr uint32_t kAdjustAfter = 256 << 10;

  void widenTo(uint32_t size) {
    size = std::clamp(size, size_, kMaxSize);
    owed_ += size - size_;
    size_ = size;
  }

  uint32_t grant() {
    open_ += owed_;
    return std::exchange(owed_, 0);
  }

  uint32_t size_;
  uint32_t open_;
  uint32_t owed_ = 0;
  size_t measured_ = 0;
  Clock::time_point measuredSince_ = kNever;
};

}  // namespace sshts
