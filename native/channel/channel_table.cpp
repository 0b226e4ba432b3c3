#include "channel/channel_table.h"

#include "runtime/wire.h"
#include "seams/channel.h"
#include "session/session.h"

namespace sshts {
namespace {

// The most unsent bytes to let libssh hold. It would buffer any amount, and a new command's packet
// waits behind all of it.
constexpr size_t kMaxUnsentBytes = 256 * 1024;
constexpr size_t kBytesPerTurn = 64 * 1024;

}  // namespace

void ChannelTable::add(const std::shared_ptr<Channel>& channel) {
  byLocalId_[seams::localId(channel->raw())] = channel;
  session_.keep(channel->id(), channel);
}

void ChannelTable::remove(Channel& channel) {
  session_.drop(channel.id());
  byLocalId_.erase(seams::localId(channel.raw()));
  channel.release();
}

bool ChannelTable::onMessage(uint8_t type, std::string_view payload) {
  const bool isStderr = type == SSH2_MSG_CHANNEL_EXTENDED_DATA;
  const bool isData = isStderr || type == SSH2_MSG_CHANNEL_DATA;
  if (!isData && type != SSH2_MSG_CHANNEL_OPEN_FAILURE) return false;

  WireReader reader(payload);
  const auto found = byLocalId_.find(reader.uint32());
  const uint32_t code = type == SSH2_MSG_CHANNEL_DATA ? 0 : reader.uint32();
  const std::string_view bytes = reader.string();
  if (!reader.ok()) throw Failure{"PROTOCOL_ERROR", "the peer sent a malformed channel message"};
  if (found == byLocalId_.end()) return true;
  if (isData) {
    found->second->onData(bytes, isStderr);
  } else {
    found->second->onRefused({"CHANNEL_REFUSED", std::string(bytes), static_cast<int>(code)});
  }
  return isData;
}

void ChannelTable::passOnRequest(std::string_view payload) {
  WireReader reader(payload);
  const auto found = byLocalId_.find(reader.uint32());
  if (!reader.ok() || found == byLocalId_.end() || !found->second->isOpen()) return;
  session_.emit(found->second->id(), "request",
                Bytes{std::string(payload.substr(sizeof(uint32_t)))});
}

void ChannelTable::flush() {
  for (const auto& channel : std::exchange(finished_, {})) {
    remove(*channel);
    session_.emit(channel->id(), "close");
  }

  // Channels take turns until the socket has enough, or a whole round could send nothing.
  ssh_session raw = session_.raw();
  size_t stuck = 0;
  while (stuck < sending_.size() && seams::unsentBytes(raw) < kMaxUnsentBytes &&
         !seams::isRekeying(raw)) {
    auto channel = std::move(sending_.front());
    sending_.pop_front();
    const bool moved = channel->transmit(kBytesPerTurn) > 0;
    if (moved) stuck = 0;
    if (!channel->hasQueuedBytes()) continue;
    stuck += !moved;
    sending_.push_back(std::move(channel));
  }
}

}  // namespace sshts
