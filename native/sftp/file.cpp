#include "sftp/file.h"

#include "runtime/wire.h"
#include "sftp/attributes.h"

namespace sshts {

// This runs only if the session ends while the file is open. sftp_close() then sends nothing, and
// does not wait.
RemoteFile::~RemoteFile() { sftp_close(raw_); }

RemoteFile::Use::Use(std::shared_ptr<RemoteFile> file) : file_(std::move(file)) { file_->uses_++; }

RemoteFile::Use::~Use() {
  if (--file_->uses_ == 0) file_->unused_.notify();
}

void RemoteFile::close() {
  closing_ = true;
  Scheduler::ofThisThread().wait(unused_, [&] { return uses_ == 0; });
  client_->check(sftp_close(std::exchange(raw_, nullptr)));
}

AioRequest::AioRequest(SftpClient& client, sftp_aio aio, int64_t offset, int64_t length)
    : client_(client), aio_(aio), id_(client.lastRequestId()), offset_(offset), length_(length) {
  client_.check(length);
}

AioRequest::AioRequest(AioRequest&& other) noexcept
    : client_(other.client_),
      aio_(std::exchange(other.aio_, nullptr)),
      id_(other.id_),
      offset_(other.offset_),
      length_(other.length_) {}

AioRequest::~AioRequest() {
  if (!aio_) return;
  client_.abandon(id_);
  sftp_aio_free(aio_);
}

// Each request seeks first: all of them share libssh's one offset, and short reads move it.
AioRequest AioRequest::read(RemoteFile& file, int64_t offset, size_t length) {
  sftp_aio aio = nullptr;
  sftp_seek64(file.raw(), offset);
  const ssize_t begun = sftp_aio_begin_read(file.raw(), length, &aio);
  return {file.client(), aio, offset, begun};
}

AioRequest AioRequest::write(RemoteFile& file, int64_t offset, std::string_view data) {
  sftp_aio aio = nullptr;
  sftp_seek64(file.raw(), offset);
  const ssize_t begun = sftp_aio_begin_write(file.raw(), data.data(), data.size(), &aio);
  return {file.client(), aio, offset, begun};
}

int64_t AioRequest::finishRead(char* out) {
  const ssize_t count = sftp_aio_wait_read(&aio_, out, length_);
  client_.check(count);
  if (count == 0 && sftp_get_error(client_.raw()) != SSH_FX_EOF) {
    throw Failure{"PROTOCOL_ERROR", "the server answered a read with neither data nor EOF"};
  }
  return count;
}

void AioRequest::finishWrite() { client_.check(sftp_aio_wait_write(&aio_)); }

StatRequest::StatRequest(RemoteFile& file)
    : client_(file.client()),
      id_(client_.beginRequest(SSH_FXP_FSTAT, WireWriter().string(file.handle()))) {}

Value StatRequest::take() {
  auto reply = client_.takeReply(id_);
  sftp_attributes found =
      reply.type == SSH_FXP_ATTRS ? seams::parseAttributes(client_.raw(), reply) : nullptr;
  return found ? takeAttributes(found) : Value();
}

}  // namespace sshts
