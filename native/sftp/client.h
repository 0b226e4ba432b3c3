#pragma once

#include <limits>
#include <memory>
#include <optional>
#include <unordered_map>

#include "channel/sftp_transport.h"
#include "seams/sftp.h"
#include "sftp/frame_reader.h"
#include "sftp/handle_guard.h"
#include "sftp/pacer.h"

namespace sshts {

// libssh's SFTP session on one channel. Any number of workers may be inside sftp_* calls at once.
class SftpClient final : public Handle, ChannelReader, seams::SftpWire {
 public:
  explicit SftpClient(std::shared_ptr<SftpTransport> channel);
  ~SftpClient() override;

  // Requests the subsystem, or `command` if that is not empty, and agrees on a version (sftp_init).
  void start(std::string command);
  void close();

  sftp_session raw() const { return raw_; }
  SftpTransport& channel() const { return *channel_; }
  Pacer& pacer() { return pacer_; }
  HandleGuard& handleGuard() { return handleGuard_; }
  // What to ask for in one request: the server's limit where it has a usable one.
  const sftp_limits_struct& limits() const { return *raw_->limits; }

  // Throws the reason why the sftp_* call that has just returned failed.
  [[noreturn]] void throwFailure() const;
  void check(int result) const {
    if (result < 0) throwFailure();
  }
  template <typename T>
  T* check(T* result) const {
    if (!result) throwFailure();
    return result;
  }

  // Sends a request that libssh has no suitable call for, and waits. `fields` follow the id.
  // Returns an extension's reply, or nothing for the status OK.
  std::string request(uint8_t type, std::string_view fields);

  // request() in two steps. beginRequest() returns the id, for takeReply() or abandon().
  uint32_t beginRequest(uint8_t type, std::string_view fields);
  seams::SftpFrame takeReply(uint32_t id);

  // request() without a waiting worker, and so without a stack. `then` runs once, inside libssh's
  // callback, with the reply or with the reason why none will come.
  using Continuation = std::function<void(std::variant<seams::SftpFrame, Failure>)>;
  void requestThen(uint8_t type, std::string_view fields, Continuation then);
  // Converts a reply that is not the expected data to a Failure. Its status is 0 for a plain "OK".
  static Failure statusOf(const seams::SftpFrame& reply);

  // Waits until the pacer has room for a file of this size. A tiny one does not wait.
  void awaitBudget(int64_t fileSize);
  // Counts a request's bytes against the pacer's budget until its reply arrives, whether or not its
  // worker takes that: a transfer whose disk stalls must not keep the budget from the others.
  void spendBudget(uint32_t id, int64_t bytes);

  // Waits until more may be written. Writing starts slowly, because data that a new sftp-server
  // cannot take yet piles up in sshd, and stalls it for several round trips.
  void awaitRoomToWrite();
  void skipSlowStart() { writeAllowance_ = std::numeric_limits<int32_t>::max(); }

  // The id that libssh gave to the request that it has just begun.
  uint32_t lastRequestId() const { return lastId_; }
  bool hasReply(uint32_t id) const { return pending_.at(id).reply.has_value(); }
  Clock::time_point sentAt(uint32_t id) const { return pending_.at(id).sent; }
  // Waits for a reply without taking it.
  void awaitReply(uint32_t id);
  // Drops the reply, now or when it comes.
  void abandon(uint32_t id);

 private:
  struct Pending {
    Clock::time_point sent = Clock::now();
    std::optional<seams::SftpFrame> reply;
    WaitList arrival;
    Continuation then;
    int64_t written = 0;
    int64_t budgeted = 0;
    bool abandoned = false;
  };

  void onData(std::string_view bytes, bool isStderr) override;
  void onRequestAnswered() override;
  void onEnd() override;
  void onFrame(seams::SftpFrame frame);
  uint32_t nextRequestId() override { return ++lastId_; }
  bool send(uint8_t type, std::string_view payload) override;
  std::optional<seams::SftpFrame> receive(uint32_t id) override;
  std::optional<seams::SftpFrame> receiveVersion() override;
  void transmit(uint8_t type, std::string_view payload);
  bool tryAwait(Pending& pending);
  void fail(Failure failure);
  void askLimitsEarly();
  void adoptLimits();

  const std::shared_ptr<SftpTransport> channel_;
  sftp_session raw_;
  FrameReader frames_;
  HandleGuard handleGuard_{
      [this](uint8_t type, std::string_view payload) { transmit(type, payload); }};
  std::unordered_map<uint32_t, Pending> pending_;
  Pending version_;
  std::string command_;
  bool granted_ = false;
  bool started_ = false;
  uint32_t lastId_ = 0;
  uint32_t earlyLimitsId_ = 0;
  Pacer pacer_;
  int64_t writeAllowance_ = 500'000;
  int64_t smallGrowthLeft_ = 500'000;
  WaitList allowanceGrew_;
  std::optional<Failure> failure_;
  // The start of what the server printed, to explain a failure.
  std::string greeting_;
  std::string stderr_;
};

}  // namespace sshts
