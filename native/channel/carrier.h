#pragma once

#include <cstdint>
#include <string_view>

#include "runtime/handle.h"

namespace sshts {

class Session;

// Takes a carrier's data in place of JavaScript. Its methods run inside libssh's callbacks, so they
// only record and notify.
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
class Carrier : public Handle {
 public:
  explicit Carrier(Session& session) : session_(session) {}

  Session& session() const { return session_; }
  void setReader(ChannelReader* reader) { reader_ = reader; }

  // Asks for the SFTP server, or polls for the answer: SSH_OK, SSH_AGAIN or SSH_ERROR.
  virtual int requestSftp() = 0;
  virtual void send(std::string_view bytes) = 0;
  // Waits until little enough is queued to add more. False when it closes first.
  virtual bool waitForRoom() = 0;
  // The reader has dealt with this many bytes, so the peer may send more.
  virtual void consumed(size_t bytes) = 0;
  // The widest that the peer's window has been.
  virtual uint32_t peerWindowSize() const = 0;
  // Drops what is queued.
  virtual void close() = 0;

 protected:
  static constexpr size_t kRoomBelow = 256 * 1024;

  Session& session_;
  ChannelReader* reader_ = nullptr;
};

}  // namespace sshts
