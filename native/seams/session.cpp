#include "seams/private.h"

#include "seams/session.h"

// libssh polls its socket from inside most calls, non-blocking ones too.
extern "C" int __wrap_ssh_poll_ctx_dopoll(ssh_poll_ctx, int) { return SSH_AGAIN; }

static thread_local ssh_session sessionBeingRead;

// AsyncSSH goes on sending channel messages after its KEXINIT. OpenSSH accepts them, and libssh's
// packet filter would end the session.
static bool isChannelMessageDuringRekey(ssh_session session, uint8_t type) {
  return type >= SSH2_MSG_GLOBAL_REQUEST && type <= SSH2_MSG_CHANNEL_FAILURE &&
         sshts::seams::isAuthenticated(session) && sshts::seams::isRekeying(session) &&
         session->session_state != SSH_SESSION_STATE_ERROR;
}

// packet.c's ssh_buffer_get_u8, which reads a message's type just before the packet filter runs.
extern "C" uint32_t read_packet_byte(ssh_buffer buffer, uint8_t* byte) {
  const uint32_t length = ssh_buffer_get_u8(buffer, byte);
  if (!sessionBeingRead || byte != &sessionBeingRead->in_packet.type) return length;
  if (isChannelMessageDuringRekey(sessionBeingRead, *byte)) {
    ssh_packet_process(sessionBeingRead, *byte);
    *byte = SSH2_MSG_IGNORE;
  }
  // Built without its own GSSAPI, libssh would hang up on the two messages that explain a refusal,
  // and no other method could follow.
  if (*byte == SSH2_MSG_USERAUTH_GSSAPI_ERROR || *byte == SSH2_MSG_USERAUTH_GSSAPI_ERRTOK)
    *byte = SSH2_MSG_IGNORE;
  return length;
}

namespace sshts::seams {
namespace {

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
