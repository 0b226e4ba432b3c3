#include "seams/private.h"

#include "seams/auth.h"
#include "seams/session.h"

extern "C" int replaced_ssh_service_request(ssh_session session, const char* service);

// Sends the service request without waiting for its answer, which saves a round trip. A server that
// refuses it disconnects anyway.
extern "C" int ssh_service_request(ssh_session session, const char* service) {
  const int result = replaced_ssh_service_request(session, service);
  return result == SSH_AGAIN ? SSH_OK : result;
}

namespace sshts::seams {

std::string_view sessionId(ssh_session session) {
  const ssh_crypto_struct& crypto = *session->current_crypto;
  return {reinterpret_cast<const char*>(crypto.session_id), crypto.session_id_len};
}

const char* signatureAlgorithm(ssh_session session, ssh_key key) {
  return ssh_key_get_signature_algorithm(session, ssh_key_type(key));
}

bool takesHostBoundRequests(ssh_session session) {
  return session->extensions & SSH_EXT_PUBLICKEY_HOSTBOUND;
}

void forgetHostBoundRequests(ssh_session session) {
  session->extensions &= ~SSH_EXT_PUBLICKEY_HOSTBOUND;
}

void sendAuthMessage(ssh_session session, std::string_view message, AuthStep step) {
  constexpr ssh_auth_state_e kStates[] = {SSH_AUTH_STATE_PUBKEY_AUTH_SENT,
                                          SSH_AUTH_STATE_GSSAPI_REQUEST_SENT,
                                          SSH_AUTH_STATE_GSSAPI_TOKEN};
  session->auth.state = kStates[static_cast<int>(step)];
  session->pending_call_state = SSH_PENDING_CALL_AUTH_NONE;
  sendMessage(session, message);
}

bool hasVerdict(ssh_session session) {
  const ssh_auth_state_e state = session->auth.state;
  return state == SSH_AUTH_STATE_FAILED || state == SSH_AUTH_STATE_PARTIAL ||
         state == SSH_AUTH_STATE_ERROR;
}

void abandonAuthRequest(ssh_session session) {
  session->pending_call_state = SSH_PENDING_CALL_NONE;
}

void markRefused(ssh_session session) { session->auth.state = SSH_AUTH_STATE_FAILED; }

void requestAuthService(ssh_session session) { ssh_service_request(session, "ssh-userauth"); }

bool knowsSignatureAlgorithms(ssh_session session) {
  return session->extensions & (SSH_EXT_SIG_RSA_SHA256 | SSH_EXT_SIG_RSA_SHA512) ||
         session->auth.service_state == SSH_AUTH_SERVICE_ACCEPTED;
}

const char* offeredAlgorithm(ssh_message request) { return request->auth_request.sigtype; }

void grantLogin(ssh_session session) { ssh_auth_reply_success(session, 0); }

void sendQuestions(ssh_session session, std::string_view message) {
  session->auth.state = SSH_AUTH_STATE_INFO;
  sendMessage(session, message);
}

void unmarkOutputBuffer(ssh_session session) {
  if (ssh_buffer plain = ssh_buffer_new()) {
    ssh_buffer_free(session->out_buffer);
    session->out_buffer = plain;
  }
}

void forgetPrompts(ssh_session session) {
  ssh_kbdint_free(session->kbdint);
  session->kbdint = nullptr;
}

}  // namespace sshts::seams
