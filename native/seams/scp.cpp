#include "seams/scp.h"

#include "seams/private.h"

#include <libssh/scp.h>

namespace sshts::seams {
namespace {

thread_local ScpWire* starting;

ScpWire& wireOf(ssh_channel channel) { return *reinterpret_cast<ScpWire*>(channel); }

}  // namespace

int initScp(ssh_scp scp, ScpWire& wire) {
  starting = &wire;
  return ssh_scp_init(scp);
}

int readScpAnswer(ssh_scp scp) { return ssh_scp_response(scp, nullptr); }

extern "C" {

ssh_channel scp_wire_new(ssh_session) { return reinterpret_cast<ssh_channel>(starting); }

int scp_wire_request_exec(ssh_channel channel, const char*) {
  return wireOf(channel).execute() ? SSH_OK : SSH_ERROR;
}

int scp_wire_read(ssh_channel channel, void* out, uint32_t length, int) {
  return length == 0 ? 0 : wireOf(channel).read(static_cast<char*>(out), length);
}

int scp_wire_write(ssh_channel channel, const void* bytes, uint32_t length) {
  const bool written = wireOf(channel).write({static_cast<const char*>(bytes), length});
  return written ? static_cast<int>(length) : SSH_ERROR;
}

int scp_wire_is_eof(ssh_channel channel) { return wireOf(channel).atEnd(); }

// Answers are read where the protocol has them, so there is nothing to poll for.
int scp_wire_poll(ssh_channel, int) { return 0; }

// lib/ opens and closes the real channel.
int scp_wire_open_session(ssh_channel) { return SSH_OK; }
int scp_wire_send_eof(ssh_channel) { return SSH_ERROR; }
int scp_wire_close(ssh_channel) { return SSH_OK; }
void scp_wire_free(ssh_channel) {}
}

}  // namespace sshts::seams
