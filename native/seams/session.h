#pragma once

#include <libssh/callbacks.h>
#include <libssh/libssh.h>
#include <libssh/ssh2.h>

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace sshts::seams {

// Lets libssh read or write its socket once. No other call into libssh touches the network, so
// callbacks run from here alone and nothing is re-entered.
void handleSocket(ssh_session session, short events);
size_t unsentBytes(ssh_session session);
bool isRekeying(ssh_session session);
bool isAuthenticated(ssh_session session);

// Sends an SSH message that libssh has no fitting call for.
void sendMessage(ssh_session session, std::string_view message);

// libssh would expand the paths of files that lib/ reads instead, and fail without a home folder.
void forgetDefaultFiles(ssh_session session);

// Makes a client skip the text before the server's version line, where libssh would fail on a long
// line. Call it after the first ssh_connect().
void skipGreeting(ssh_session session);

// Makes a client offer exactly these host key algorithms, where libssh would leave out those of
// certificates. SSH_OPTIONS_HOSTKEYS must be set, and name the plain form of each. `algorithms`
// must live as long as the session.
void offerHostKeys(ssh_session session, const std::string& algorithms);

struct HostProof {
  ssh_key key = nullptr;
  std::string_view signature;
};
// The server's key and signature in the exchange that a client is about to finish. Empty otherwise.
HostProof pendingHostProof(ssh_session session);

enum class AlgorithmKind { Kex, HostKey, Cipher, Mac };
const char* supportedAlgorithms(AlgorithmKind kind);
const char* defaultAlgorithms(AlgorithmKind kind);
const char* negotiatedAlgorithm(ssh_session session, ssh_kex_types_e kind);

// Sees incoming messages, decrypted, before libssh does.
class MessageTap {
 public:
  // True when the message is dealt with, and libssh must not see it.
  virtual bool onMessage(uint8_t type, std::string_view payload) = 0;

 protected:
  ~MessageTap() = default;
  // Call before the handshake.
  void tap(ssh_session session);

 private:
  std::array<ssh_packet_callback, SSH2_MSG_CHANNEL_FAILURE> handlers_;
  ssh_packet_callbacks_struct callbacks_;
};

}  // namespace sshts::seams
