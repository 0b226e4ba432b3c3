#include "session/keepalive.h"

namespace sshts {
namespace {

// Rounds a time up to a multiple of a sixteenth of the keepalive interval. The probes of many idle
// sessions then go out together, which takes less CPU time than a wake-up for each.
Clock::time_point onSharedTick(Clock::time_point time, Clock::duration interval) {
  const auto tick = interval / 16;
  return time + (tick - time.time_since_epoch() % tick);
}

}  // namespace

void Keepalive::start(std::chrono::milliseconds interval, int maxUnanswered) {
  interval_ = interval;
  maxUnanswered_ = maxUnanswered;
  heardFromPeer();
}

void Keepalive::heardFromPeer() {
  unanswered_ = 0;
  deadline_ = interval_.count() > 0 ? onSharedTick(Clock::now() + interval_, interval_) : kNever;
}

std::optional<Failure> Keepalive::tick(const std::function<void()>& sendProbe) {
  if (Clock::now() < deadline_) return std::nullopt;
  if (unanswered_ >= maxUnanswered_) {
    const auto silence = std::to_string((interval_ * (unanswered_ + 1)).count());
    return Failure{"CONNECTION_LOST",
                   "the peer has not answered keepalives for " + silence + " ms"};
  }
  unanswered_++;
  deadline_ = Clock::now() + interval_;
  sendProbe();
  return std::nullopt;
}

}  // namespace sshts
