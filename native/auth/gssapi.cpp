#include "auth/gssapi.h"

#include "auth/kerberos.h"
#include "runtime/off_thread.h"
#include "runtime/wire.h"
#include "seams/auth.h"
#include "session/session.h"

namespace sshts {
namespace {

constexpr char kObjectIdentifierTag = 6;

// Sends a message, and returns the string in the answer. Nothing when the server refuses instead.
std::optional<std::string> converse(Session& session, std::string_view message,
                                    seams::AuthStep step) {
  std::optional<std::string> answer;
  session.divertMessages([&](uint8_t type, std::string_view payload) {
    const bool isOurs =
        type == SSH2_MSG_USERAUTH_GSSAPI_RESPONSE || type == SSH2_MSG_USERAUTH_GSSAPI_TOKEN;
    if (isOurs) answer = WireReader(payload).string();
    return isOurs;
  });
  const AtExit stop([&] { session.divertMessages(nullptr); });
  seams::sendAuthMessage(session.raw(), message, step);
  session.complete([&] { return answer || seams::hasVerdict(session.raw()) ? SSH_OK : SSH_AGAIN; });
  return answer;
}

}  // namespace

void exchangeGssapiTokens(Call& call) {
  Session& session = call.session;
  const auto context = std::make_shared<KerberosContext>(
      call["host"].bytes(), call["client"].bytes(), call["delegate"].flag());
  const auto run = [&](void (KerberosContext::*method)(std::string), std::string input) {
    offThread([context, method, input] { (*context.*method)(input); });
    if (!context->error()) return;
    seams::abandonAuthRequest(session.raw());
    throw Failure{"GSSAPI_FAILED", *context->error()};
  };
  const auto output = [&](uint8_t type) {
    return WireWriter().byte(type).string(context->output());
  };

  // Before the request, so that a user without a ticket spends none of the server's attempts.
  run(&KerberosContext::step, "");
  WireWriter request, mechanism;
  request.byte(SSH2_MSG_USERAUTH_REQUEST).string(call["user"].bytes());
  request.string("ssh-connection").string("gssapi-with-mic");
  mechanism.byte(kObjectIdentifierTag).byte(KerberosContext::kMechanism.size());
  mechanism.raw(KerberosContext::kMechanism);
  session.noteAuthRequest();
  seams::requestAuthService(session.raw());
  const WireWriter offer = WireWriter(request).uint32(1).string(mechanism);
  if (!converse(session, offer, seams::AuthStep::GssapiRequest)) return;

  while (!context->isEstablished()) {
    const auto token =
        converse(session, output(SSH2_MSG_USERAUTH_GSSAPI_TOKEN), seams::AuthStep::GssapiToken);
    if (!token) return;
    run(&KerberosContext::step, *token);
  }
  if (!context->output().empty())
    seams::sendMessage(session.raw(), output(SSH2_MSG_USERAUTH_GSSAPI_TOKEN));
  run(&KerberosContext::sign,
      std::string(WireWriter().string(seams::sessionId(session.raw())).raw(request)));
  seams::sendAuthMessage(session.raw(), output(SSH2_MSG_USERAUTH_GSSAPI_MIC),
                         seams::AuthStep::Proof);
}

}  // namespace sshts
