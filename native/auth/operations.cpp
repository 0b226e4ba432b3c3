// Each operation sends one authentication request (RFC 4252). lib/login/auth decides which, and
// sends one at a time.

#include "auth/gssapi.h"
#include "keys/key.h"
#include "runtime/wire.h"
#include "seams/auth.h"
#include "session/session.h"

namespace sshts {
namespace {

Record describePrompts(ssh_session raw) {
  List prompts;
  for (int i = 0; i < ssh_userauth_kbdint_getnprompts(raw); i++) {
    char echo = 0;
    const char* prompt = ssh_userauth_kbdint_getprompt(raw, i, &echo);
    prompts.push_back(Record{{"prompt", prompt}, {"echo", echo != 0}});
  }
  return {{"name", ssh_userauth_kbdint_getname(raw)},
          {"instruction", ssh_userauth_kbdint_getinstruction(raw)},
          {"prompts", std::move(prompts)}};
}

// Repeats `request` until the server has answered it.
template <typename Request>
Record ask(Call& call, Request request) {
  Session& session = call.session;
  ssh_session raw = session.raw();
  if (!session.hasSocket()) throw Failure{"INTERNAL", "the session is not connected"};
  // A request that JavaScript gave up on may have succeeded since.
  if (seams::isAuthenticated(raw)) return {{"status", "success"}, {"methods", ""}};
  const char* user = call["user"].text();
  session.noteAuthRequest();
  const auto attempt = [&] {
    if (call["unbound"].flag()) seams::forgetHostBoundRequests(raw);
    return request(raw, user);
  };
  const int result = session.complete(attempt, SSH_AUTH_AGAIN);
  Record reply{{"methods", session.authMethods()}};
  if (result == SSH_AUTH_SUCCESS) {
    reply.emplace_back("status", seams::isAuthenticated(raw) ? "success" : "accepted");
  } else if (result == SSH_AUTH_PARTIAL) {
    reply.emplace_back("status", "partial");
  } else if (result == SSH_AUTH_DENIED) {
    reply.emplace_back("status", "denied");
  } else if (result == SSH_AUTH_INFO) {
    reply.emplace_back("status", "more");
    reply.emplace_back("challenge", describePrompts(raw));
  } else {
    throw Failure{"AUTH_FAILED", ssh_get_error(raw)};
  }
  return reply;
}

// An RSA key's hash is chosen from the server's EXT_INFO, which some servers send only after our
// NEWKEYS. It comes before the answer to the service request, or not at all.
void awaitSignatureAlgorithms(Session& session, const KeyRef& key) {
  const ssh_keytypes_e type = ssh_key_type(key.get());
  if ((type != SSH_KEYTYPE_RSA && type != SSH_KEYTYPE_RSA_CERT01) || !session.hasSocket()) return;
  session.noteAuthRequest();
  seams::requestAuthService(session.raw());
  session.complete(
      [&] { return seams::knowsSignatureAlgorithms(session.raw()) ? SSH_OK : SSH_AGAIN; });
}

Value none(Call& call) { return ask(call, ssh_userauth_none); }

Value password(Call& call) {
  const char* secret = call["password"].text();
  Session& session = call.session;
  Value changeRequest;
  session.divertMessages([&](uint8_t type, std::string_view payload) {
    if (type != SSH2_MSG_USERAUTH_PASSWD_CHANGEREQ) return false;
    changeRequest = std::string(WireReader(payload).string());
    seams::markRefused(session.raw());
    return true;
  });
  const AtExit stopDiverting([&] { session.divertMessages(nullptr); });
  Record reply = ask(call, [&](ssh_session raw, const char* user) {
    return ssh_userauth_password(raw, user, secret);
  });
  seams::unmarkOutputBuffer(session.raw());
  reply.emplace_back("changeRequest", changeRequest);
  return reply;
}

// Asks whether a key would do, and tells what an agent would have to sign.
Value offerKey(Call& call) {
  const KeyRef key = importPublicKey(call["type"].text(), call["base64"].text());
  awaitSignatureAlgorithms(call.session, key);
  Record reply = ask(call, [&](ssh_session raw, const char* user) {
    return ssh_userauth_try_publickey(raw, user, key.get());
  });
  reply.emplace_back("algorithm", seams::signatureAlgorithm(call.session.raw(), key.get()));
  reply.emplace_back("isHostBound", seams::takesHostBoundRequests(call.session.raw()));
  return reply;
}

Value privateKey(Call& call) {
  KeyRef key = call["key"].key();
  if (const Value& certificate = call["certificate"]; !certificate.isNull()) {
    key = withCertificate(
        key, importPublicKey(certificate["type"].text(), certificate["base64"].text()));
  }
  awaitSignatureAlgorithms(call.session, key);
  return ask(call, [&](ssh_session raw, const char* user) {
    return ssh_userauth_publickey(raw, user, key.get());
  });
}

Value signedRequest(Call& call) {
  const std::string& message = call["message"].bytes();
  bool sent = false;
  return ask(call, [&](ssh_session raw, const char* user) {
    if (!std::exchange(sent, true)) seams::sendAuthMessage(raw, message, seams::AuthStep::Proof);
    return ssh_userauth_none(raw, user);
  });
}

Value gssapi(Call& call) {
  if (!seams::isAuthenticated(call.session.raw())) exchangeGssapiTokens(call);
  return ask(call, ssh_userauth_none);
}

// Starts keyboard-interactive, or with `answers` goes on with it.
Value interactive(Call& call) {
  if (call["answers"].isNull()) {
    seams::forgetPrompts(call.session.raw());
  } else {
    unsigned index = 0;
    for (const Value& answer : call["answers"].list()) {
      if (ssh_userauth_kbdint_setanswer(call.session.raw(), index++, answer.text()) < 0) {
        throw Failure{"AUTH_FAILED", "there are more answers than prompts"};
      }
    }
  }
  return ask(call, [](ssh_session raw, const char* user) {
    return ssh_userauth_kbdint(raw, user, nullptr);
  });
}

const Operations operations{
    {"auth.none", none},
    {"auth.password", password},
    {"auth.offerKey", offerKey},
    {"auth.privateKey", privateKey},
    {"auth.signedRequest", signedRequest},
    {"auth.interactive", interactive},
    {"auth.gssapi", gssapi},
};

}  // namespace
}  // namespace sshts
