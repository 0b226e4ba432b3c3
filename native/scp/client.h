#pragma once

#include <memory>
#include <optional>

#include "channel/channel.h"
#include "seams/scp.h"

namespace sshts {

// libssh's SCP session on one channel. lib/ makes one call at a time.
class ScpClient final : public Handle, ChannelReader, seams::ScpWire {
 public:
  ScpClient(std::shared_ptr<Channel> channel, std::string command, bool writing);
  ~ScpClient() override;

  void start();
  // Runs one of libssh's calls, and throws the reason when it fails.
  template <typename Request>
  int run(Request request) {
    heard_.clear();
    const int result = request(raw_);
    if (result == SSH_ERROR) throwFailure();
    return result;
  }

  // Methods for sending files.
  void pushTimes(int64_t modified, int64_t accessed);
  void writeData(std::string_view bytes);

  // Methods for receiving files. pull() returns a ScpRecord of lib/addon/operations.ts.
  Value pull();
  size_t readData(char* out, size_t length);
  // Refuses a file. Unlike libssh's own refusal, this lets the sender go on with the next one.
  void deny(const char* reason);

  // The bytes of the current file that are still to be written or read.
  int64_t remaining = 0;

 private:
  void onData(std::string_view bytes, bool isStderr) override;
  void onEnd() override;
  bool execute() override;
  int read(char* out, size_t length) override;
  bool write(std::string_view bytes) override;
  bool atEnd() const override { return ended_ && incoming_.empty(); }

  void awaitAnswer();
  std::string_view peekLine();
  void consume(size_t length);
  [[noreturn]] void throwFailure();
  [[noreturn]] void throwUnexpected(std::string_view text) const;

  const std::shared_ptr<Channel> channel_;
  const std::string command_;
  ssh_scp raw_;
  ByteQueue incoming_;
  WaitList arrival_;
  // The protocol text that libssh has read during this call, kept because libssh cuts a message to
  // 127 bytes.
  std::string heard_;
  // The buffer that a file's data is being read into. Reads into it are not added to heard_.
  const char* data_ = nullptr;
  std::string stderr_;
  std::optional<Failure> failure_;
  bool ended_ = false;
  bool understood_ = false;
  bool denying_ = false;
};

}  // namespace sshts
