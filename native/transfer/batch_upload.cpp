// Uploads a batch of small files, in three round trips and with one call on a disk thread.

#include "platform/file.h"
#include "runtime/wire.h"
#include "transfer/batch.h"

namespace sshts {
namespace {

class Uploads final : public Batch {
 public:
  using Batch::Batch;

  void run() noexcept override {
    for (SmallFile& file : files)
      if (isPending(file)) file.hasFailed = !load(file);
  }

 private:
  static bool load(SmallFile& file) {
    try {
      const auto source = platform::File::openToRead(file.from);
      // The read asks for one byte more than was listed, to notice a file that has grown.
      file.data.resize(file.size + 1);
      if (source.readAt(file.data.data(), file.size + 1, 0) != file.size) return false;
      const platform::FileInfo info = source.info();
      const auto seconds = [](int64_t time) { return std::clamp<int64_t>(time, 0, UINT32_MAX); };
      file.data.pop_back();
      file.mode = info.mode & 0777;
      file.atime = seconds(info.atime);
      file.mtime = seconds(info.mtime);
      return info.isRegular() && info.size == file.size;
    } catch (const Failure&) {
      return false;
    }
  }
};

// Sends a batch's requests in stages, each stage for all files, so that the round trips overlap.
class BatchRequests {
 public:
  BatchRequests(SftpClient& client, Uploads& batch)
      : client_(client), batch_(batch), files_(batch.files), requests_(files_.size()) {}

  void run() {
    for (size_t i = 0; i < files_.size(); i++) open(i);
    for (size_t i = 0; i < files_.size(); i++) write(i);
    for (size_t i = 0; i < files_.size(); i++) rename(i);
    for (size_t i = 0; i < files_.size(); i++) removeIfFailed(i);
    for (size_t i = 0; i < files_.size(); i++) settle(i);
  }

 private:
  struct Requests {
    bool hasTemporary = false;
    // The ids of the file's requests whose replies have not been taken yet.
    std::vector<uint32_t> open;
  };

  uint32_t ask(size_t index, uint8_t type, std::string_view fields) {
    return requests_[index].open.emplace_back(client_.beginRequest(type, fields));
  }

  // Waits for a file's requests. Any refusal fails it.
  void settle(size_t index) {
    for (const uint32_t id : std::exchange(requests_[index].open, {}))
      files_[index].hasFailed |= SftpClient::statusOf(client_.takeReply(id)).status != SSH_FX_OK;
  }

  void open(size_t index) {
    SmallFile& file = files_[index];
    if (!batch_.isPending(file)) return;
    WireWriter fields;
    fields.string(file.temporary).uint32(SSH_FXF_WRITE | SSH_FXF_CREAT | SSH_FXF_EXCL);
    ask(index, SSH_FXP_OPEN, fields.uint32(SSH_FILEXFER_ATTR_PERMISSIONS).uint32(file.mode));
  }

  void write(size_t index) {
    SmallFile& file = files_[index];
    if (file.hasFailed) return;
    const auto handle = takeHandle(client_, std::exchange(requests_[index].open, {}).front());
    file.hasFailed = !handle;
    if (!handle) return;
    requests_[index].hasTemporary = true;
    const WireWriter onHandle = WireWriter().string(*handle);
    if (!batch_.isStopped) {
      client_.awaitBudget(file.size);
      client_.awaitRoomToWrite();
    }
    if (batch_.isPending(file)) {
      const std::string data = std::move(file.data);
      if (file.size > 0) {
        const auto id =
            ask(index, SSH_FXP_WRITE, WireWriter(onHandle).uint32(0).uint32(0).string(data));
        client_.spendBudget(id, file.size);
      }
      // The server's umask may have cut the mode.
      WireWriter attributes(onHandle);
      const uint32_t times = batch_.preservesTimes ? SSH_FILEXFER_ATTR_ACMODTIME : 0;
      attributes.uint32(SSH_FILEXFER_ATTR_PERMISSIONS | times).uint32(file.mode);
      if (times) attributes.uint32(file.atime).uint32(file.mtime);
      ask(index, SSH_FXP_FSETSTAT, attributes);
    }
    ask(index, SSH_FXP_CLOSE, onHandle);
  }

  // Renames a temporary file. This waits for its close to succeed, because that is where NFS and
  // quotas report a failed write.
  void rename(size_t index) {
    settle(index);
    SmallFile& file = files_[index];
    if (!batch_.isPending(file)) return;
    WireWriter fields;
    if (batch_.mayReplace) fields.string("posix-rename@openssh.com");
    fields.string(file.temporary).string(file.to);
    ask(index, batch_.mayReplace ? SSH_FXP_EXTENDED : SSH_FXP_RENAME, fields);
  }

  void removeIfFailed(size_t index) {
    settle(index);
    if (files_[index].hasFailed && requests_[index].hasTemporary)
      ask(index, SSH_FXP_REMOVE, WireWriter().string(files_[index].temporary));
  }

  SftpClient& client_;
  Uploads& batch_;
  std::vector<SmallFile>& files_;
  std::vector<Requests> requests_;
};

Value upload(Call& call) {
  const auto client = call.session.get<SftpClient>(call["sftp"]);
  const auto batch = std::make_shared<Uploads>(call);
  return Batch::perform(call, batch, [&] {
    Batch::runOnDisk(call.session, batch);
    BatchRequests(*client, *batch).run();
  });
}

const Operations operations{{"batch.upload", upload}};

}  // namespace
}  // namespace sshts
