#include "session/global_requests.h"

#include "runtime/wire.h"
#include "seams/session.h"

namespace sshts {

std::shared_ptr<GlobalRequests::Answer> GlobalRequests::send(ssh_session session,
                                                             std::string_view name,
                                                             std::string_view fields) {
  seams::sendMessage(
      session, WireWriter().byte(SSH2_MSG_GLOBAL_REQUEST).string(name).byte(true).raw(fields));
  return unanswered_.emplace_back(std::make_shared<Answer>());
}

std::optional<Clock::duration> GlobalRequests::onAnswer(bool granted, std::string_view payload) {
  if (unanswered_.empty()) return std::nullopt;
  const auto answer = std::move(unanswered_.front());
  unanswered_.pop_front();
  answer->arrived = true;
  if (granted) answer->payload = payload;
  answer->arrival.notify();
  return Clock::now() - answer->sent;
}

}  // namespace sshts
