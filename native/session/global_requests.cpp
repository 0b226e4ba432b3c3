#include "session/global_requests.h"

#include "engine/wire.h"
#include "seams/session.h"

namespace sshts {

std::shared_ptr<GlobalRequests::Answer> GlobalRequests::send(ssh_session session,
                                                             std::string_view name,
                                                             std::string_view fields) {
  seams::sendMessage(
      session, WireWriter().byte(SSH2_MSG_GLOBAL_REQUEST).string(name).byte(true).raw(fields));
  return unanswered_.emplace_back(std::make_shared<Answer>());
}

bool GlobalRequests::onMessage(uint8_t type, std::string_view payload) {
  if (type != SSH2_MSG_REQUEST_SUCCESS && type != SSH2_MSG_REQUEST_FAILURE) return false;
  if (unanswered_.empty()) return true;
  Answer& answer = *unanswered_.front();
  answer.arrived = true;
  if (type == SSH2_MSG_REQUEST_SUCCESS) answer.payload = payload;
  answer.arrival.notify();
  unanswered_.pop_front();
  return true;
}

}  // namespace sshts
