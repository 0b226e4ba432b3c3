#include "session/keepalive.h"

#include "engine/wire.h"
#include "seams/session.h"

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

std::optional<Failure> Keepalive::tick(ssh_session session) {
  if (Clock::now() < deadline_) return std::nullopt;
  if (unanswered_ >= maxUnanswered_) {
    const auto silence = std::to_string((interval_ * (unanswered_ + 1)).count());
    return Failure{"CONNECTION_LOST",
                   "the peer has not answered keepalives for " + silence + " ms"};
  }
  unanswered_++;
  deadline_ = Clock::now() + interval_;
  // ssh_send_keepalive() sends nothing while it remembers an earlier request.
  WireWriter probe;
  probe.byte(SSH2_MSG_GLOBAL_REQUEST).string("keepalive@openssh.com").byte(true);
  seams::sendMessage(session, probe);
  return std::nullopt;
}

}  // namespace sshts
