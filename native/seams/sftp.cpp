#include "seams/sftp.h"

#include "seams/private.h"

namespace sshts::seams {
namespace {

// `handles` belongs to libssh's SFTP server, and is free in a client.
SftpWire& wireOf(sftp_session sftp) { return *reinterpret_cast<SftpWire*>(sftp->handles); }

}  // namespace

Buffer reserveBuffer(uint32_t capacity) {
  Buffer buffer(ssh_buffer_new());
  if (buffer && ssh_buffer_allocate_size(buffer.get(), capacity) < 0) buffer.reset();
  return buffer;
}

std::string_view SftpFrame::bytes() const { return contents(payload.get()); }

sftp_attributes parseAttributes(sftp_session sftp, SftpFrame& reply) {
  ssh_buffer_pass_bytes(reply.payload.get(), sizeof(uint32_t));
  return sftp_parse_attr(sftp, reply.payload.get(), 0);
}

sftp_session newSftp(ssh_session session, SftpWire& wire) {
  sftp_session sftp = sftp_new_channel(session, nullptr);
  if (sftp) sftp->handles = reinterpret_cast<void**>(&wire);
  return sftp;
}

void freeSftp(sftp_session sftp) {
  sftp->handles = nullptr;
  sftp_free(sftp);
}

extern "C" {

// libssh keeps ids in a list that it searches for each reply; the wire has a table.
int sftp_get_new_id(sftp_session sftp, uint32_t* id) {
  *id = wireOf(sftp).nextRequestId();
  return SSH_OK;
}

int sftp_packet_write(sftp_session sftp, uint8_t type, ssh_buffer payload) {
  const bool sent = wireOf(sftp).send(type, contents(payload));
  return sent ? static_cast<int>(ssh_buffer_get_len(payload)) : SSH_ERROR;
}

sftp_packet sftp_packet_read(sftp_session sftp) {
  auto frame = wireOf(sftp).receiveVersion();
  if (!frame) return nullptr;
  ssh_buffer_free(sftp->read_packet->payload);
  *sftp->read_packet = {sftp, frame->type, frame->payload.release()};
  return sftp->read_packet;
}

int sftp_recv_response_msg(sftp_session sftp, uint32_t id, bool, sftp_message* reply) {
  auto frame = wireOf(sftp).receive(id);
  // Sets a default error, because libssh does not set one on every path that rejects a reply, and
  // another worker's may be left.
  sftp_set_error(sftp, SSH_FX_BAD_MESSAGE);
  ssh_reset_error(sftp->session);
  if (!frame) return SSH_ERROR;
  *reply = static_cast<sftp_message>(malloc(sizeof(sftp_message_struct)));
  if (!*reply) return SSH_ERROR;
  ssh_buffer_pass_bytes(frame->payload.get(), sizeof id);
  **reply = {sftp, frame->type, frame->payload.release(), id};
  return SSH_OK;
}
}

}  // namespace sshts::seams
