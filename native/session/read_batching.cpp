#include "session/read_batching.h"

#include <algorithm>
#include <utility>

namespace sshts {
namespace {

// A little under one read of libssh's, so that the packet which completes a batch fits too.
constexpr int kBatchLength = 224 << 10;
constexpr auto kLongestWait = std::chrono::milliseconds(1);
constexpr int64_t kLongestPause = 64 << 20;

}  // namespace

void ReadBatching::update(platform::SocketHandle socket, int64_t received) {
  const bool hasRead = std::exchange(received_, received) != received;
  const int64_t sinceSwitch = received - receivedAtLastSwitch_;
  if (deadline_ == kNever) {
    if (sinceSwitch < pause_) return;
    receivedAtLastSwitch_ = received;
    if (platform::setWakeThreshold(socket, kBatchLength)) deadline_ = Clock::now() + kLongestWait;
  } else if (hasRead) {
    deadline_ = Clock::now() + kLongestWait;
  } else if (Clock::now() >= deadline_) {
    platform::setWakeThreshold(socket, 1);
    deadline_ = kNever;
    receivedAtLastSwitch_ = received;
    const bool hasPaid = sinceSwitch >= kShortestPause;
    pause_ = hasPaid ? kShortestPause : std::min(2 * pause_, kLongestPause);
  }
}

}  // namespace sshts
