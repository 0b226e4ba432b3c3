#pragma once

#include <libssh/libssh.h>

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "runtime/scheduler.h"

namespace sshts {

// Requests about the whole connection, which are answered in order. libssh allows one at a time,
// and takes its answer from whichever packet came last.
class GlobalRequests {
 public:
  struct Answer {
    bool arrived = false;
    // The reply's payload, or nothing if the peer refused.
    std::optional<std::string> payload;
    WaitList arrival;
    const Clock::time_point sent = Clock::now();
  };

  // Sends a request that has no effect, only to get an answer.
  void ping(ssh_session session) { send(session, "keepalive@openssh.com", ""); }
  std::shared_ptr<Answer> send(ssh_session session, std::string_view name, std::string_view fields);
  // Takes REQUEST_SUCCESS or REQUEST_FAILURE, and tells how long it took.
  std::optional<Clock::duration> onAnswer(bool granted, std::string_view payload);

 private:
  std::deque<std::shared_ptr<Answer>> unanswered_;
};

}  // namespace sshts
