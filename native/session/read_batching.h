#pragma once

#include "platform/socket.h"
#include "runtime/scheduler.h"

namespace sshts {

// While data streams in fast, has the kernel wake the session once for many packets. A wake-up
// costs both ends more than a packet's decryption. If a batch is not full within 1 to 5 ms,
// batching stops for a while. That pause doubles each time that batching has lasted only briefly.
class ReadBatching {
 public:
  // When to stop waiting for a whole batch.
  Clock::time_point deadline() const { return deadline_; }
  // Call it after each poll(), with the count of all the bytes that the socket has given.
  void update(platform::SocketHandle socket, int64_t received);

 private:
  static constexpr int64_t kShortestPause = 2 << 20;

  Clock::time_point deadline_ = kNever;
  int64_t received_ = 0;
  int64_t receivedAtLastSwitch_ = 0;
  // The bytes to read without batching before the next try.
  int64_t pause_ = kShortestPause;
};

}  // namespace sshts
