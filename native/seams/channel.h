#pragma once

#include <libssh/libssh.h>

#include <cstdint>
#include <string_view>

namespace sshts::seams {

// libssh never sees a channel's data, so once the channel is open we manage its receive window.

// Sends CHANNEL_OPEN. libssh's own calls would fix the packet size at 32 KiB. libssh still handles
// the answer.
void sendOpen(ssh_channel channel, std::string_view type, std::string_view fields,
              uint32_t ownMaxPacket);
// Confirms a channel that the peer opened. libssh's own call would offer a window of 32 kB.
void confirmOpen(ssh_channel channel, uint32_t remoteId, uint32_t window, uint32_t maxPacket,
                 uint32_t ownMaxPacket);

uint32_t localId(ssh_channel channel);
uint32_t openingWindow(ssh_channel channel);
void sendWindowAdjust(ssh_channel channel, uint32_t bytes);
// Unlike ssh_channel_close(), sends CLOSE at once and no EOF, which would say "all was sent".
void sendClose(ssh_channel channel);
void sendReply(ssh_channel channel, bool granted);
// Sends a channel request that wants no reply. libssh's own call would confuse it with a request
// that is pending.
void sendNotice(ssh_channel channel, const char* name, std::string_view payload);

}  // namespace sshts::seams
