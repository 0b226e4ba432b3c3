#include "runtime/wire.h"

#include "seams/private.h"

#include "seams/channel.h"
#include "seams/session.h"

namespace sshts::seams {
namespace {

WireWriter messageTo(ssh_channel channel, uint8_t type) {
  return WireWriter().byte(type).uint32(channel->remote_channel);
}

// Numbers the channel, and returns the three fields that an open and its confirmation share.
WireWriter describeOurEnd(ssh_channel channel, uint32_t ownMaxPacket) {
  channel->local_channel = ssh_channel_new_id(channel->session);
  channel->local_window = 2 << 20;
  channel->local_maxpacket = ownMaxPacket;
  return WireWriter()
      .uint32(channel->local_channel)
      .uint32(channel->local_window)
      .uint32(channel->local_maxpacket);
}

}  // namespace

void sendOpen(ssh_channel channel, std::string_view type, std::string_view fields,
              uint32_t ownMaxPacket) {
  WireWriter message;
  message.byte(SSH2_MSG_CHANNEL_OPEN).string(type).raw(describeOurEnd(channel, ownMaxPacket));
  channel->state = SSH_CHANNEL_STATE_OPENING;
  sendMessage(channel->session, message.raw(fields));
}

void confirmOpen(ssh_channel channel, uint32_t remoteId, uint32_t window, uint32_t maxPacket,
                 uint32_t ownMaxPacket) {
  channel->remote_channel = remoteId;
  channel->remote_window = window;
  channel->remote_maxpacket = maxPacket;
  channel->state = SSH_CHANNEL_STATE_OPEN;
  channel->flags &= ~SSH_CHANNEL_FLAG_NOT_BOUND;
  WireWriter message = messageTo(channel, SSH2_MSG_CHANNEL_OPEN_CONFIRMATION);
  sendMessage(channel->session, message.raw(describeOurEnd(channel, ownMaxPacket)));
}

uint32_t localId(ssh_channel channel) { return channel->local_channel; }

uint32_t openingWindow(ssh_channel channel) { return channel->local_window; }

void sendWindowAdjust(ssh_channel channel, uint32_t bytes) {
  sendMessage(channel->session, messageTo(channel, SSH2_MSG_CHANNEL_WINDOW_ADJUST).uint32(bytes));
}

void sendClose(ssh_channel channel) {
  channel->local_eof = 1;
  ssh_channel_close(channel);
}

void sendReply(ssh_channel channel, bool granted) {
  sendMessage(channel->session,
              messageTo(channel, granted ? SSH2_MSG_CHANNEL_SUCCESS : SSH2_MSG_CHANNEL_FAILURE));
}

void sendNotice(ssh_channel channel, const char* name, std::string_view payload) {
  WireWriter message = messageTo(channel, SSH2_MSG_CHANNEL_REQUEST);
  sendMessage(channel->session, message.string(name).byte(false).raw(payload));
}

}  // namespace sshts::seams
