#pragma once

#include <memory>

#include "channel/channel.h"

namespace sshts {

// A listener or a connection on this machine, for a forward. JavaScript knows it only by its id.
class LocalSocket final : public Handle, ChannelReader {
 public:
  explicit LocalSocket(Descriptor socket, std::string path = {})
      : socket_(std::move(socket)), path_(std::move(path)) {}
  ~LocalSocket() override { close(true); }

  // For workers. They throw CLOSED once the socket is closed.

  Descriptor accept();
  // Exactly `length` bytes, or fewer at the end of the stream.
  std::string read(size_t length);
  void write(std::string_view bytes);
  // Carries both directions, each to its own end, and then closes the socket and the channel.
  void splice();

  // For anyone.

  // From now on the channel's data waits here for splice().
  void attach(std::shared_ptr<Channel> channel);
  // With `resets`, a stream that was cut does not look complete to the other end.
  void close(bool resets);

 private:
  void onData(std::string_view bytes, bool isStderr) override;
  void onEnd() override;
  // Gives the events that have happened.
  short waitFor(short events);
  // Each gives false when the socket has failed.
  bool sendToSocket();
  bool receiveFromSocket();

  Descriptor socket_;
  // Of a Unix listener, which is removed with it.
  const std::string path_;
  std::shared_ptr<Channel> channel_;
  ByteQueue fromChannel_;
  WaitList closing_;
  bool isSplicing_ = false;
  bool hasChannelEnded_ = false;
  bool hasSocketEnded_ = false;
  bool isShutDown_ = false;
};

}  // namespace sshts
