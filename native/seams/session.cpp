#include "seams/private.h"

#include <utility>

#include "seams/session.h"

// libssh polls its socket from inside most calls, non-blocking ones too.
extern "C" int ssh_poll_ctx_dopoll(ssh_poll_ctx, int) { return SSH_AGAIN; }

static thread_local ssh_session sessionBeingRead;

// AsyncSSH goes on sending channel messages after its KEXINIT. OpenSSH accepts them, and libssh's
// packet filter would end the session.
static bool isChannelMessageDuringRekey(ssh_session session, uint8_t type) {
  return type >= SSH2_MSG_GLOBAL_REQUEST && type <= SSH2_MSG_CHANNEL_FAILURE &&
         sshts::seams::isAuthenticated(session) && sshts::seams::isRekeying(session) &&
         session->session_state != SSH_SESSION_STATE_ERROR;
}

// PASSWD_CHANGEREQ, which libssh does not know. It has the number of other methods' messages.
static bool isPasswordChangeRequest(ssh_session session, uint8_t type) {
  return type == SSH2_MSG_USERAUTH_PASSWD_CHANGEREQ &&
         session->auth.state == SSH_AUTH_STATE_PASSWORD_AUTH_SENT;
}

// A banner or a request to log in that comes after the login. OpenSSH goes on after either, and
// libssh's packet filter would end the session.
static bool isLateLoginMessage(ssh_session session, uint8_t type) {
  return (type == SSH2_MSG_USERAUTH_BANNER || type == SSH2_MSG_USERAUTH_REQUEST) &&
         sshts::seams::isAuthenticated(session);
}

// packet.c's ssh_buffer_get_u8, which reads a message's type just before the packet filter runs.
extern "C" uint32_t read_packet_byte(ssh_buffer buffer, uint8_t* byte) {
  const uint32_t length = ssh_buffer_get_u8(buffer, byte);
  if (!sessionBeingRead || byte != &sessionBeingRead->in_packet.type) return length;
  if (isLateLoginMessage(sessionBeingRead, *byte)) *byte = SSH2_MSG_IGNORE;
  if (isChannelMessageDuringRekey(sessionBeingRead, *byte) ||
      isPasswordChangeRequest(sessionBeingRead, *byte)) {
    ssh_packet_process(sessionBeingRead, *byte);
    *byte = SSH2_MSG_IGNORE;
  }
  // Built without its own GSSAPI, libssh would hang up on the two messages that explain a refusal,
  // and no other method could follow.
  if (*byte == SSH2_MSG_USERAUTH_GSSAPI_ERROR || *byte == SSH2_MSG_USERAUTH_GSSAPI_ERRTOK)
    *byte = SSH2_MSG_IGNORE;
  return length;
}

static thread_local struct {
  ssh_session session = nullptr;
  const char* algorithms = nullptr;
} hostKeyOffer;

// kex.c's ssh_find_all_matching, by which it removes certificates from the wanted host keys.
extern "C" char* match_algorithms(const char* available, const char* wanted) {
  const ssh_session session = hostKeyOffer.session;
  if (session && wanted == session->opts.wanted_methods[SSH_HOSTKEYS])
    return strdup(hostKeyOffer.algorithms);
  return ssh_find_all_matching(available, wanted);
}

namespace sshts::seams {
namespace {

// What OpenSSH's client allows before the version line: 1,024 lines of 8 KiB.
constexpr size_t kMaxGreetingBytes = 8 << 20;

thread_local struct {
  ssh_callback_data readVersionLine = nullptr;
  size_t skipped = 0;
  bool isInsideLine = false;
} greeting;

size_t readGreeting(const void* data, size_t length, void* session) {
  const std::string_view text(static_cast<const char*>(data), length);
  const bool mayBeVersion =
      !greeting.isInsideLine && std::string_view("SSH-").starts_with(text.substr(0, 4));
  if (mayBeVersion) return greeting.readVersionLine(data, length, session);
  const size_t end = text.find('\n');
  greeting.isInsideLine = end == text.npos;
  const size_t used = greeting.isInsideLine ? length : end + 1;
  if ((greeting.skipped += used) <= kMaxGreetingBytes) return used;
  ssh_set_error(session, SSH_FATAL, "the server sent 8 MiB of text, and no SSH version line");
  static_cast<ssh_session>(session)->session_state = SSH_SESSION_STATE_ERROR;
  return 0;
}

ssh_kex_types_e kexType(AlgorithmKind kind) {
  constexpr ssh_kex_types_e kTypes[] = {SSH_KEX, SSH_HOSTKEYS, SSH_CRYPT_C_S, SSH_MAC_C_S};
  return kTypes[static_cast<int>(kind)];
}

}  // namespace

void handleSocket(ssh_session session, short events) {
  ssh_socket socket = session->socket;
  if (!ssh_socket_is_open(socket)) return;
  sessionBeingRead = session;
  ssh_socket_pollcallback(ssh_socket_get_poll_handle(socket), ssh_socket_get_fd(socket), events,
                          socket);
}

size_t unsentBytes(ssh_session session) { return ssh_socket_buffered_write_bytes(session->socket); }

bool isRekeying(ssh_session session) { return session->dh_handshake_state != DH_STATE_FINISHED; }

bool isAuthenticated(ssh_session session) {
  return session->flags & SSH_SESSION_FLAG_AUTHENTICATED;
}

void sendMessage(ssh_session session, std::string_view message) {
  if (ssh_buffer_add_data(session->out_buffer, message.data(), message.size()) < 0 ||
      ssh_packet_send(session) == SSH_ERROR) {
    session->session_state = SSH_SESSION_STATE_ERROR;
  }
}

void forgetDefaultFiles(ssh_session session) {
  while (char* path = ssh_list_pop_head(char*, session->opts.identity_non_exp)) free(path);
  session->opts.config_processed = true;
  for (auto option : {SSH_OPTIONS_SSH_DIR, SSH_OPTIONS_KNOWNHOSTS, SSH_OPTIONS_GLOBAL_KNOWNHOSTS}) {
    ssh_options_set(session, option, "/dev/null");
  }
}

void skipGreeting(ssh_session session) {
  greeting.readVersionLine = std::exchange(session->socket_callbacks.data, readGreeting);
}

void offerHostKeys(ssh_session session, const std::string& algorithms) {
  hostKeyOffer = {session, algorithms.c_str()};
}

HostProof pendingHostProof(ssh_session session) {
  const ssh_crypto_struct* next = session->next_crypto;
  if (session->server || !next || !next->dh_server_signature) return {};
  return {next->server_pubkey, contents(next->dh_server_signature)};
}

const char* supportedAlgorithms(AlgorithmKind kind) {
  return ssh_kex_get_supported_method(kexType(kind));
}

const char* defaultAlgorithms(AlgorithmKind kind) {
  return ssh_kex_get_default_methods(kexType(kind));
}

const char* negotiatedAlgorithm(ssh_session session, ssh_kex_types_e kind) {
  return session->current_crypto ? session->current_crypto->kex_methods[kind] : nullptr;
}

void MessageTap::tap(ssh_session session) {
  handlers_.fill([](ssh_session, uint8_t type, ssh_buffer packet, void* self) -> int {
    const bool used = static_cast<MessageTap*>(self)->onMessage(type, contents(packet));
    return used ? SSH_PACKET_USED : SSH_PACKET_NOT_USED;
  });
  callbacks_ = {1, static_cast<uint8_t>(handlers_.size()), handlers_.data(), this};
  ssh_packet_set_callbacks(session, &callbacks_);
}

}  // namespace sshts::seams
