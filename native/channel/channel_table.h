#pragma once

#include <deque>
#include <memory>
#include <unordered_map>
#include <vector>

#include "channel/channel.h"

namespace sshts {

// A session's live channels: routes their data in, and shares the socket fairly on the way out.
class ChannelTable {
 public:
  explicit ChannelTable(Session& session) : session_(session) {}

  void add(const std::shared_ptr<Channel>& channel);
  void remove(Channel& channel);
  void wantsToSend(std::shared_ptr<Channel> channel) { sending_.push_back(std::move(channel)); }
  // Notes that both sides have closed a channel. It is removed later, outside libssh's callback.
  void finished(std::shared_ptr<Channel> channel) { finished_.push_back(std::move(channel)); }

  // Counts an answered open, and returns how many there have been.
  int64_t countOpen() { return ++opens_; }

  // True when the message was a channel's data.
  bool onMessage(uint8_t type, std::string_view payload);
  // For a server: JavaScript answers the requests on its channels.
  void passOnRequest(std::string_view payload);
  void flush();

  // The lowest round-trip time that has been measured, or zero before the first.
  Clock::duration roundTrip() const { return roundTrip_.value_or(Clock::duration::zero()); }
  void noteRoundTrip(Clock::duration sample) {
    roundTrip_ = std::min(sample, roundTrip_.value_or(sample));
  }

 private:
  Session& session_;
  int64_t opens_ = 0;
  std::unordered_map<uint32_t, std::shared_ptr<Channel>> byLocalId_;
  std::deque<std::shared_ptr<Channel>> sending_;
  std::vector<std::shared_ptr<Channel>> finished_;
  std::optional<Clock::duration> roundTrip_;
};

}  // namespace sshts
