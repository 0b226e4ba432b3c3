#include "channel/channel.h"
#include "forward/local_socket.h"
#include "seams/channel.h"
#include "session/session.h"

namespace sshts {
namespace {

std::shared_ptr<Channel> channelOf(Call& call) {
  return call.session.get<Channel>(call["channel"]);
}

std::shared_ptr<Channel> newChannel(Call& call) {
  ssh_channel raw = ssh_channel_new(call.session.raw());
  if (!raw) throw Failure{"INTERNAL", "the session is not authenticated"};
  const auto channel = std::make_shared<Channel>(call.session, call["channel"].integer(), raw);
  // The socket is attached before the channel is open, because its first data may come with the
  // confirmation.
  const auto socket =
      call["socket"].isNull() ? nullptr : call.session.find<LocalSocket>(call["socket"]);
  if (socket) socket->attach(channel);
  return channel;
}

Value open(Call& call) {
  newChannel(call)->open(call["type"].bytes(), call["fields"].bytes());
  return {};
}

Value accept(Call& call) {
  const int64_t maxPacket = std::max<int64_t>(1, call["maxPacket"].integer());
  const auto channel = newChannel(call);
  seams::confirmOpen(channel->raw(), call["sender"].integer(), call["window"].integer(), maxPacket,
                     channel->ownMaxPacket());
  channel->onOpened();
  call.session.channels().add(channel);
  return {};
}

Value reply(Call& call) {
  channelOf(call)->reply(call["granted"].flag());
  return {};
}

// Each of these requests returns whether the peer granted it.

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

Value shell(Call& call) {
  const auto channel = channelOf(call);
  return channel->request([&] { return ssh_channel_request_shell(channel->raw()); });
}

Value subsystem(Call& call) {
  const auto channel = channelOf(call);
  const char* name = call["name"].text();
  return channel->request([&] { return ssh_channel_request_subsystem(channel->raw(), name); });
}

Value pty(Call& call) {
  const auto channel = channelOf(call);
  const char* term = call["term"].text();
  const int cols = call["cols"].integer(), rows = call["rows"].integer();
  const std::string& modes = call["modes"].bytes();
  return channel->request([&] {
    return ssh_channel_request_pty_size_modes(channel->raw(), term, cols, rows,
                                              reinterpret_cast<const unsigned char*>(modes.data()),
                                              modes.size());
  });
}

Value x11(Call& call) {
  const auto channel = channelOf(call);
  const char* cookie = call["cookie"].text();
  const int screen = call["screen"].integer();
  const bool isSingle = call["singleConnection"].flag();
  return channel->request(
      [&] { return ssh_channel_request_x11(channel->raw(), isSingle, nullptr, cookie, screen); });
}

Value notice(Call& call) {
  channelOf(call)->notice(call["name"].text(), call["payload"].bytes());
  return {};
}

Value write(Call& call) {
  const auto channel = channelOf(call);
  for (const Value& piece : call["data"].list())
    channel->send(piece.bytes(), call["isStderr"].flag());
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
  if (auto channel = call.session.find<SftpTransport>(call["channel"])) channel->close();
  return {};
}

const Operations operations{
    {"channel.open", open},         {"channel.accept", accept},       {"channel.reply", reply},
    {"channel.shell", shell},       {"channel.subsystem", subsystem}, {"channel.pty", pty},
    {"channel.x11", x11},           {"channel.exec", exec},           {"channel.env", env},
    {"channel.notice", notice},     {"channel.write", write},         {"channel.end", end},
    {"channel.consumed", consumed}, {"channel.close", close},
};

}  // namespace
}  // namespace sshts
