#pragma once

#include <functional>
#include <optional>

#include "runtime/scheduler.h"

namespace sshts {

// Notices a dead peer as ServerAliveInterval and ServerAliveCountMax do.
class Keepalive {
 public:
  void start(std::chrono::milliseconds interval, int maxUnanswered);
  Clock::time_point deadline() const { return deadline_; }
  void heardFromPeer();
  // Sends a probe when one is due. Returns the failure once too many went unanswered.
  std::optional<Failure> tick(const std::function<void()>& sendProbe);

 private:
  std::chrono::milliseconds interval_{0};
  int maxUnanswered_ = 0;
  int unanswered_ = 0;
  Clock::time_point deadline_ = kNever;
};

}  // namespace sshts
