#pragma once

#include <libssh/callbacks.h>
#include <libssh/libssh.h>

#include <functional>
#include <memory>
#include <optional>
#include <string_view>

#include "channel/receive_window.h"
#include "channel/sftp_transport.h"
#include "runtime/byte_queue.h"
#include "runtime/scheduler.h"

namespace sshts {

// An SSH channel, with a queue of bytes to send and its own receive window.
class Channel final : public SftpTransport, public std::enable_shared_from_this<Channel> {
 public:
  Channel(Session& session, Id id, ssh_channel raw);
  ~Channel() override;

  Id id() const { return id_; }
  ssh_channel raw() const { return raw_; }
  // Notified when data was sent or the channel's state changed.
  WaitList& changes() { return changes_; }

  // Methods that may suspend, for workers only.

  // Asks for the channel, and waits for the answer. `fields` are those of its type.
  void open(std::string_view type, std::string_view fields);
  // Repeats `begin`, one of libssh's ssh_channel_request_*, until the peer has answered. One runs
  // at a time. False when the peer refuses.
  bool request(const std::function<int()>& begin);
  bool waitForRoom() override;
  // Sends EOF after all that is queued.
  void end();

  // Methods that never suspend.

  int requestSftp(const std::string& command) override;
  void send(std::string_view bytes) override { send(bytes, false); }
  void send(std::string_view bytes, bool isStderr);
  // Answers the peer's oldest request.
  void reply(bool granted);
  void notice(const char* name, std::string_view payload);
  void consumed(size_t bytes) override;
  // Drops what is queued and sends CLOSE.
  void close() override;
  bool isOpen() const { return opened_ && !closeSent_ && !closeReceived_; }
  void throwIfClosed() const;
  // This is 0 until the window has opened, because OpenSSH confirms a channel with an empty one.
  uint32_t peerWindowSize() const override { return peerWindowSize_; }

  // Methods for ChannelTable.

  void onOpened();
  void onRefused(Failure refusal) { refusal_ = std::move(refusal); }
  void onData(std::string_view bytes, bool isStderr);
  // Passes up to `limit` queued bytes to libssh, and tells how many.
  size_t transmit(size_t limit);
  // The largest packet that the peer is allowed to send.
  uint32_t ownMaxPacket() const;
  bool hasRoom() const { return queuedBytes() < kRoomBelow; }
  bool hasQueuedBytes() const { return queuedBytes() > 0; }
  // Frees libssh's channel. This object may live on, as a closed channel.
  void release();

 private:
  size_t queuedBytes() const { return outgoing_.size() + outgoingStderr_.size(); }
  void onEof();
  void onClose();
  void adjustWindow(uint32_t bytes);

  const Id id_;
  ssh_channel raw_;
  ssh_channel_callbacks_struct callbacks_{};
  ByteQueue outgoing_;
  ByteQueue outgoingStderr_;
  ReceiveWindow window_;
  WaitList changes_;
  std::optional<Failure> refusal_;
  uint32_t peerWindowSize_ = 0;
  bool opened_ = false;
  bool requesting_ = false;
  bool lostBytes_ = false;
  bool eofSent_ = false;
  bool eofReceived_ = false;
  bool closeSent_ = false;
  bool closeReceived_ = false;
};

}  // namespace sshts
