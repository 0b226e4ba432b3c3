#include "channel/channel.h"
#include "session/session.h"

namespace sshts {
namespace {

std::shared_ptr<Channel> channelOf(Call& call) {
  return call.session.get<Channel>(call["channel"]);
}

Value openSession(Call& call) {
  ssh_channel raw = ssh_channel_new(call.session.raw());
  if (!raw) throw Failure{"INTERNAL", "the session is not authenticated"};
  const auto channel = std::make_shared<Channel>(call.session, call["channel"].integer(), raw);
  channel->open([&] { return ssh_channel_open_session(raw); });
  return {};
}

// Each of these gives whether the peer agreed.

Value exec(Call& call) {
  const auto channel = channelOf(call);
  const char* command = call["command"].text();
  return channel->request([&] { return ssh_channel_request_exec(channel->raw(), command); });
}

Value env(Call& call) {
  const auto channel = channelOf(call);
  const char* name = call["name"].text();
  const char* value = call["value"].text();
  return channel->request([&] { return ssh_channel_request_env(channel->raw(), name, value); });
}

Value notice(Call& call) {
  channelOf(call)->notice(call["name"].text(), call["payload"].bytes());
  return {};
}

Value write(Call& call) {
  const auto channel = channelOf(call);
  channel->send(call["data"].bytes());
  if (!channel->waitForRoom()) channel->throwIfClosed();
  return {};
}

Value end(Call& call) {
  channelOf(call)->end();
  return {};
}

Value consumed(Call& call) {
  if (auto channel = call.session.find<Channel>(call["channel"])) {
    channel->consumed(call["bytes"].integer());
  }
  return {};
}

Value close(Call& call) {
  if (auto channel = call.session.find<Channel>(call["channel"])) channel->close();
  return {};
}

const Operations operations{
    {"channel.openSession", openSession}, {"channel.exec", exec},   {"channel.env", env},
    {"channel.notice", notice},           {"channel.write", write}, {"channel.end", end},
    {"channel.consumed", consumed},       {"channel.close", close},
};

}  // namespace
}  // namespace sshts
