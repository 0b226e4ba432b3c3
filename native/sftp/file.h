#pragma once

#include <memory>

#include "sftp/client.h"

namespace sshts {

// An open remote file. It closes only after its requests have settled, because sftp_aio handles
// point into it.
class RemoteFile final : public Handle {
 public:
  RemoteFile(std::shared_ptr<SftpClient> client, sftp_file raw)
      : client_(std::move(client)), raw_(raw) {}
  ~RemoteFile() override;

  // Keeps the file open while it lives.
  class Use {
   public:
    explicit Use(std::shared_ptr<RemoteFile> file);
    ~Use();
    Use(const Use&) = delete;
    RemoteFile* operator->() const { return file_.get(); }
    RemoteFile& operator*() const { return *file_; }

   private:
    const std::shared_ptr<RemoteFile> file_;
  };

  SftpClient& client() const { return *client_; }
  sftp_file raw() const { return raw_; }
  // The handle by which the server knows the file.
  std::string_view handle() const {
    return {static_cast<char*>(ssh_string_data(raw_->handle)), ssh_string_len(raw_->handle)};
  }
  bool isClosing() const { return closing_; }
  void close();

 private:
  const std::shared_ptr<SftpClient> client_;
  sftp_file raw_;
  int uses_ = 0;
  bool closing_ = false;
  WaitList unused_;
};

// One sftp_aio handle. The file must be in use for as long as it lives.
class AioRequest {
 public:
  // sftp_aio_begin_read and sftp_aio_begin_write. The server's limit may cut the length.
  static AioRequest read(RemoteFile& file, int64_t offset, size_t length);
  static AioRequest write(RemoteFile& file, int64_t offset, std::string_view data);

  AioRequest(AioRequest&& other) noexcept;
  ~AioRequest();

  int64_t offset() const { return offset_; }
  int64_t length() const { return length_; }
  bool isAnswered() const { return client_.hasReply(id_); }
  Clock::time_point sentAt() const { return client_.sentAt(id_); }
  void await() { client_.awaitReply(id_); }
  void spendBudget() { client_.spendBudget(id_, length_); }
  // sftp_aio_wait_read, into room for length() bytes. Returns the count, 0 at the end of the file.
  int64_t finishRead(char* out);
  // sftp_aio_wait_write.
  void finishWrite();

 private:
  AioRequest(SftpClient& client, sftp_aio aio, int64_t offset, int64_t length);

  SftpClient& client_;
  sftp_aio aio_;
  const uint32_t id_;
  const int64_t offset_;
  const int64_t length_;
};

// An FSTAT whose reply is taken later, so that it costs a transfer no round trip.
class StatRequest {
 public:
  explicit StatRequest(RemoteFile& file);
  StatRequest(const StatRequest&) = delete;
  ~StatRequest() { client_.abandon(id_); }

  // Waits for the attributes. Null when the server refuses.
  Value take();

 private:
  SftpClient& client_;
  const uint32_t id_;
};

}  // namespace sshts
