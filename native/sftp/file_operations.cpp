// Requests on an open file.

#include "session/session.h"
#include "sftp/attributes.h"
#include "sftp/file.h"

namespace sshts {
namespace {

RemoteFile::Use fileOf(Call& call) {
  return RemoteFile::Use(call.session.get<RemoteFile>(call["file"]));
}

// Returns the server's handle, for requests that libssh has no call for.
Value open(Call& call) {
  const auto client = call.session.get<SftpClient>(call["sftp"]);
  sftp_file raw = client->check(sftp_open(client->raw(), call["path"].text(),
                                          call["flags"].integer(), call["mode"].integer()));
  const auto file = std::make_shared<RemoteFile>(client, raw);
  call.session.keep(call["file"].integer(), file);
  return Bytes{std::string(file->handle())};
}

Value close(Call& call) {
  const auto file = call.session.get<RemoteFile>(call["file"]);
  call.session.drop(call["file"].integer());
  file->close();
  return {};
}

Value stat(Call& call) {
  const auto file = fileOf(call);
  return takeAttributes(file->client().check(sftp_fstat(file->raw())));
}

Value sync(Call& call) {
  const auto file = fileOf(call);
  file->client().check(sftp_fsync(file->raw()));
  return {};
}

Value read(Call& call) {
  const auto file = fileOf(call);
  auto request = AioRequest::read(*file, call["position"].integer(), call["length"].integer());
  if (call["announce"].flag()) call.session.emit(call.id, "begun", request.length());
  request.await();
  std::string data(request.length(), '\0');
  data.resize(request.finishRead(data.data()));
  return Bytes{std::move(data)};
}

Value write(Call& call) {
  const auto file = fileOf(call);
  auto request = AioRequest::write(*file, call["position"].integer(), call["data"].bytes());
  if (call["announce"].flag()) call.session.emit(call.id, "begun", request.length());
  request.finishWrite();
  return request.length();
}

const Operations operations{
    {"file.open", open, true}, {"file.close", close, true}, {"file.stat", stat, true},
    {"file.sync", sync, true}, {"file.read", read, true},   {"file.write", write, true},
};

}  // namespace
}  // namespace sshts
