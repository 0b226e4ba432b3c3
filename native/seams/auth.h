#pragma once

#include <libssh/libssh.h>

#include <string_view>

namespace sshts::seams {

// libssh's agent client blocks without a timeout. So lib/ asks the agent for signatures, and these
// functions send the signed request.

std::string_view sessionId(ssh_session session);
const char* signatureAlgorithm(ssh_session session, ssh_key key);
// Whether the server takes requests that name its host key (publickey-hostbound-v00@openssh.com).
bool takesHostBoundRequests(ssh_session session);
// Makes the session behave as if the server did not.
void forgetHostBoundRequests(ssh_session session);
// The kind of message that is sent, which decides the replies that libssh's packet filter accepts.
enum class AuthStep { Proof, GssapiRequest, GssapiToken };
// Afterwards ssh_userauth_none() polls for the verdict.
void sendAuthMessage(ssh_session session, std::string_view message, AuthStep step);
bool hasVerdict(ssh_session session);
void abandonAuthRequest(ssh_session session);
// Makes libssh report the pending request as refused, after an answer that it does not know.
void markRefused(ssh_session session);
// Requests the ssh-userauth service. It must precede the first request, as it does inside libssh's
// own calls.
void requestAuthService(ssh_session session);
// Whether the server's EXT_INFO has said which hashes it accepts with RSA, or can no longer come.
bool knowsSignatureAlgorithms(ssh_session session);

// Functions for our Server. libssh's own need the request's message, which is freed before
// JavaScript answers.
const char* offeredAlgorithm(ssh_message request);
void grantLogin(ssh_session session);
void sendQuestions(ssh_session session, std::string_view message);

// A password leaves the output buffer marked secure, which would wipe it after every packet.
void unmarkOutputBuffer(ssh_session session);
// Drops prompts that were never answered, so that keyboard-interactive can start again.
void forgetPrompts(ssh_session session);

}  // namespace sshts::seams
