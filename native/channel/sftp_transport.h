#pragma once

#include <cstdint>
#include <string_view>

#include "runtime/handle.h"

namespace sshts {

class Session;

// Receives a channel's data in the addon, in place of JavaScript. Its methods run inside libssh's
// callbacks, so they must not suspend.
class ChannelReader {
 public:
  virtual void onData(std::string_view bytes, bool isStderr) = 0;
  virtual void onRequestAnswered() {}
  // No more data will come.
  virtual void onEnd() = 0;

 protected:
  ~ChannelReader() = default;
};

// What SFTP runs over: a channel, or the stdio of a local program.
class SftpTransport : public Handle {
 public:
  explicit SftpTransport(Session& session) : session_(session) {}

  Session& session() const { return session_; }
  void setReader(ChannelReader* reader) { reader_ = reader; }

  // Asks for the SFTP server, or polls for the answer: SSH_OK, SSH_AGAIN or SSH_ERROR. A `command`
  // that is not empty is run in place of the subsystem.
  virtual int requestSftp(const std::string& command) = 0;
  virtual void send(std::string_view bytes) = 0;
  // Waits until little enough is queued to add more. False when it closes first.
  virtual bool waitForRoom() = 0;
  // The reader has dealt with this many bytes, so the peer may send more.
  virtual void consumed(size_t bytes) = 0;
  // The largest size that the peer's window has had.
  virtual uint32_t peerWindowSize() const = 0;
  // Closes the transport, and drops what is still queued.
  virtual void close() = 0;

 protected:
  static constexpr size_t kRoomBelow = 256 * 1024;

  Session& session_;
  ChannelReader* reader_ = nullptr;
};

}  // namespace sshts
