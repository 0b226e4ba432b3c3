// A server's side of one connection. libssh exchanges keys, and reads and verifies requests to log
// in; lib/server decides on those, and on all later ones.
#include <libssh/server.h>

#include "keys/key.h"
#include "seams/auth.h"
#include "session/bridge.h"
#include "session/dial.h"
#include "session/session.h"

namespace sshts {
namespace {

Record describeLogin(ssh_session raw, ssh_message message) {
  if (ssh_message_auth_kbdint_is_response(message)) {
    List answers;
    for (int i = 0; i < ssh_userauth_kbdint_getnanswers(raw); i++)
      answers.push_back(ssh_userauth_kbdint_getanswer(raw, i));
    return Record{{"method", "answers"}, {"answers", std::move(answers)}};
  }
  Record login{{"user", ssh_message_auth_user(message)}};
  const int method = ssh_message_subtype(message);
  if (method == SSH_AUTH_METHOD_NONE) login.emplace_back("method", "none");
  if (method == SSH_AUTH_METHOD_INTERACTIVE) login.emplace_back("method", "keyboard-interactive");
  if (method == SSH_AUTH_METHOD_PASSWORD) {
    login.insert(login.end(),
                 {{"method", "password"}, {"password", ssh_message_auth_password(message)}});
  }
  if (method == SSH_AUTH_METHOD_PUBLICKEY) {
    const KeyRef key(ssh_message_auth_pubkey(message), [](ssh_key) {});
    login.insert(login.end(), {{"method", "publickey"},
                               {"key", publicKeyBase64(key)},
                               {"algorithm", seams::offeredAlgorithm(message)},
                               {"verified", ssh_message_auth_publickey_state(message) ==
                                                SSH_PUBLICKEY_STATE_VALID}});
  }
  return login;
}

// Returning 1 makes libssh send its default answer, which accepts a service request and refuses all
// others.
int onRequest(ssh_session raw, ssh_message message, void* session) {
  if (ssh_message_type(message) != SSH_REQUEST_AUTH) return 1;
  try {
    static_cast<Session*>(session)->amendLastEvent(describeLogin(raw, message));
  } catch (const Failure&) {
    // The request is then reported as a malformed one.
  }
  return 0;
}

bool onMessage(Session& session, uint8_t type, std::string_view payload) {
  if (type == SSH2_MSG_USERAUTH_REQUEST || type == SSH2_MSG_USERAUTH_INFO_RESPONSE) {
    // libssh silently drops a malformed or badly signed request, but it needs an answer and counts
    // as an attempt.
    session.emit(kSessionItself, "login", Record{{"fields", Bytes{std::string(payload)}}});
  }
  if (type == SSH2_MSG_GLOBAL_REQUEST)
    session.emit(kSessionItself, "request", Bytes{std::string(payload)});
  if (type == SSH2_MSG_CHANNEL_REQUEST) session.channels().passOnRequest(payload);
  return type == SSH2_MSG_GLOBAL_REQUEST || type == SSH2_MSG_CHANNEL_REQUEST;
}

// Returns the client's version line once keys are exchanged.
Value accept(Call& call) {
  Session& session = call.session;
  ssh_session raw = session.raw();
  const Owned<ssh_bind_struct, ssh_bind_free> bind(ssh_bind_new());
  const auto set = [&](ssh_bind_options_e option, const void* value) {
    if (!bind || ssh_bind_options_set(bind.get(), option, value) < 0) {
      throw Failure{"UNSUPPORTED", bind ? ssh_get_error(bind.get()) : "out of memory"};
    }
  };
  for (const Value& key : call["hostKeys"].list())
    set(SSH_BIND_OPTIONS_IMPORT_KEY, ssh_key_dup(key.key().get()));
  set(SSH_BIND_OPTIONS_BANNER, call["software"].text());
  set(SSH_BIND_OPTIONS_PUBKEY_ACCEPTED_KEY_TYPES, call["publicKeys"].text());
  session.divertMessages([&session](uint8_t type, std::string_view payload) {
    return onMessage(session, type, payload);
  });
  ssh_set_message_callback(raw, onRequest, &session);

  platform::Socket socket = takeStream(session, call["stream"]);
  tuneSocket(socket.get(), true, true);
  stopPacingOnLoopback(socket.get());
  session.attachSocket(std::move(socket), [&](socket_t fd) {
    if (ssh_bind_accept_fd(bind.get(), raw, fd) == SSH_OK) ssh_handle_key_exchange(raw);
  });
  if (session.complete([&] { return ssh_handle_key_exchange(raw); }) != SSH_OK) {
    throw Failure{"CONNECTION_LOST", ssh_get_error(raw)};
  }
  return ssh_get_clientbanner(raw);
}

Value ask(Call& call) {
  seams::sendQuestions(call.session.raw(), call["message"].bytes());
  return {};
}

Value grant(Call& call) {
  seams::grantLogin(call.session.raw());
  return {};
}

const Operations operations{
    {"server.accept", accept}, {"server.ask", ask}, {"server.grant", grant}};

}  // namespace
}  // namespace sshts
