#include "session/read_batching.h"

#include <algorithm>
#include <utility>

namespace sshts {
namespace {

// A little under one read of libssh's, so that the packet which completes a batch fits too.
constexpr int kBatchLength = 224 << 10;
constexpr int64_t kLongestPause = 64 << 20;

// How long to wait for a batch. A stream's last bytes are late by this much, so only a long stream
// is given the time to outlast a moment in which its sender is off the processor.
Clock::duration patience(int64_t batchedBytes) {
  return std::chrono::milliseconds(std::min<int64_t>(1 + batchedBytes / (8 << 20), 5));
}

}  // namespace

void ReadBatching::update(platform::SocketHandle socket, int64_t received) {
  const bool hasRead = std::exchange(received_, received) != received;
  const int64_t sinceSwitch = received - receivedAtLastSwitch_;
  if (deadline_ == kNever) {
    if (sinceSwitch < pause_) return;
    receivedAtLastSwitch_ = received;
    if (platform::setWakeThreshold(socket, kBatchLength)) deadline_ = Clock::now() + patience(0);
  } else if (hasRead) {
    deadline_ = Clock::now() + patience(sinceSwitch);
  } else if (Clock::now() >= deadline_) {
    platform::setWakeThreshold(socket, 1);
    deadline_ = kNever;
    receivedAtLastSwitch_ = received;
    const bool hasPaid = sinceSwitch >= kShortestPause;
    pause_ = hasPaid ? kShortestPause : std::min(2 * pause_, kLongestPause);
  }
}

}  // namespace sshts
