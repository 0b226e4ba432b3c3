#pragma once

#include <libssh/libssh.h>

#include <string_view>

namespace sshts::seams {

// libssh blocks on the agent without a timeout, so lib/ has the agent sign and these send it.

std::string_view sessionId(ssh_session session);
const char* signatureAlgorithm(ssh_session session, ssh_key key);
// What we send, which decides the answers that libssh lets through.
enum class AuthStep { Proof, GssapiRequest, GssapiToken };
// Afterwards ssh_userauth_none() polls for the verdict.
void sendAuthMessage(ssh_session session, std::string_view message, AuthStep step);
bool hasVerdict(ssh_session session);
void abandonAuthRequest(ssh_session session);
// Must precede the first request, as it does inside libssh's own.
void requestAuthService(ssh_session session);
// The server has named the hashes that it takes with RSA, or is past the time for that.
bool knowsSignatureAlgorithms(ssh_session session);

// For a server. libssh's own calls need the request's message, which is gone when JavaScript
// answers.
const char* offeredAlgorithm(ssh_message request);
void grantLogin(ssh_session session);
void sendQuestions(ssh_session session, std::string_view message);

// A password leaves the output buffer marked secure, which would wipe it after every packet.
void unmarkOutputBuffer(ssh_session session);
// Drops prompts that were never answered, so that keyboard-interactive can start again.
void forgetPrompts(ssh_session session);

}  // namespace sshts::seams
