#pragma once

#include <memory>

#include "channel/channel.h"

namespace sshts {

// A listener or a connection on this machine, for a forward. JavaScript knows it only by its id.
class LocalSocket final : public Handle, ChannelReader {
 public:
  explicit LocalSocket(platform::Socket socket, std::string path = {})
      : socket_(std::move(socket)), path_(std::move(path)) {}
  ~LocalSocket() override { close(true); }

  // Methods that may suspend, for workers only. They throw CLOSED once the socket is closed.

  platform::Socket accept();
  // Exactly `length` bytes, or fewer at the end of the stream.
  std::string read(size_t length);
  void write(std::string_view bytes);
  // Copies data both ways until each direction has ended, and then closes the socket and the
  // channel.
  void splice();

  // Methods that never suspend.

  // From now on the channel's data waits here for splice().
  void attach(std::shared_ptr<Channel> channel);
  // Closes the socket. With `resets` it sends a TCP reset, so that a cut stream does not look
  // complete.
  void close(bool resets);

 private:
  void onData(std::string_view bytes, bool isStderr) override;
  void onEnd() override;
  // Returns the events that have happened.
  short waitFor(short events);
  // Each returns false when the socket has failed.
  bool sendToSocket();
  bool receiveFromSocket();

  platform::Socket socket_;
  // The path of a Unix listener, which is removed when it closes.
  const std::string path_;
  std::shared_ptr<Channel> channel_;
  ByteQueue fromChannel_;
  WaitList closing_;
  bool hasChannelEnded_ = false;
  bool hasSocketEnded_ = false;
  bool isShutDown_ = false;
};

}  // namespace sshts
