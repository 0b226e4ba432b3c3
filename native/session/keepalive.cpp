#include "session/keepalive.h"

namespace sshts {

void Keepalive::start(std::chrono::milliseconds interval, int maxUnanswered) {
  interval_ = interval;
  maxUnanswered_ = maxUnanswered;
  heardFromPeer();
}

void Keepalive::heardFromPeer() {
  unanswered_ = 0;
  deadline_ = interval_.count() > 0 ? Clock::now() + interval_ : kNever;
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
