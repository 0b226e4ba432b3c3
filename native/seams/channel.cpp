#include "engine/wire.h"

#include "seams/private.h"

#include "seams/channel.h"
#include "seams/session.h"

namespace sshts::seams {
namespace {

WireWriter messageTo(ssh_channel channel, uint8_t type) {
  return WireWriter().byte(type).uint32(channel->remote_channel);
}

}  // namespace

uint32_t localId(ssh_channel channel) { return channel->local_channel; }

uint32_t openingWindow(ssh_channel channel) { return channel->local_window; }

void sendWindowAdjust(ssh_channel channel, uint32_t bytes) {
  sendMessage(channel->session, messageTo(channel, SSH2_MSG_CHANNEL_WINDOW_ADJUST).uint32(bytes));
}

void sendClose(ssh_channel channel) {
  channel->local_eof = 1;
  ssh_channel_close(channel);
}

void sendNotice(ssh_channel channel, const char* name, std::string_view payload) {
  WireWriter message = messageTo(channel, SSH2_MSG_CHANNEL_REQUEST);
  sendMessage(channel->session, message.string(name).byte(false).raw(payload));
}

}  // namespace sshts::seams
