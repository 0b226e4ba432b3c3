// Downloads a batch of small files, in two round trips and with one call on a disk thread.

#include <cstdlib>
#include <thread>

#include "platform/file.h"
#include "runtime/wire.h"
#include "transfer/batch.h"

namespace sshts {
namespace {

// process.exit() lets the files that are being stored finish, so that no temporary file is left.
std::atomic<bool> isExiting = false;
std::atomic<int> storing = 0;

void awaitStoring() {
  isExiting = true;
  const auto deadline = Clock::now() + std::chrono::milliseconds(200);
  while (storing > 0 && Clock::now() < deadline) std::this_thread::yield();
}

[[maybe_unused]] const int atExit = std::atexit(awaitStoring);

class Downloads final : public Batch {
 public:
  using Batch::Batch;

  void run() noexcept override {
    storing++;
    for (SmallFile& file : files)
      if (isPending(file)) file.hasFailed = isExiting || !store(file);
    storing--;
  }

 private:
  bool store(const SmallFile& file) const {
    bool isCreated = false;
    try {
      platform::File temporary = platform::File::create(file.temporary);
      isCreated = true;
      const bool isWhole = file.size == 0 || temporary.writeAt(file.data, 0) == file.size;
      temporary.setMode(file.mode & 0777);
      if (preservesTimes) temporary.setTimes(file.atime, file.mtime);
      temporary.close();
      if (isWhole && !isStopped)
        return platform::renameFile(file.temporary, file.to, mayReplace), true;
    } catch (const Failure&) {
      // lib/ copies the file alone, and reports the cause then.
    }
    if (isCreated) platform::removeFile(file.temporary);
    return false;
  }
};

// Takes a file's data and attributes. The attributes were requested after the read, so an equal
// size proves that the data is the whole file.
bool takeContents(SftpClient& client, SmallFile& file, uint32_t read, uint32_t stat) {
  const auto data = client.takeReply(read);
  auto reply = client.takeReply(stat);
  const Owned<sftp_attributes_struct, sftp_attributes_free> found(
      reply.type == SSH_FXP_ATTRS ? seams::parseAttributes(client.raw(), reply) : nullptr);
  constexpr uint32_t kNeeded =
      SSH_FILEXFER_ATTR_SIZE | SSH_FILEXFER_ATTR_PERMISSIONS | SSH_FILEXFER_ATTR_ACMODTIME;
  if (!found || (found->flags & kNeeded) != kNeeded ||
      (found->permissions & platform::kTypeBits) != platform::kRegularType)
    return false;
  WireReader reader(data.bytes().substr(sizeof read));
  if (data.type == SSH_FXP_DATA) file.data = reader.string();
  const bool isRead =
      data.type == SSH_FXP_DATA ? reader.ok() : SftpClient::statusOf(data).status == SSH_FX_EOF;
  file.mode = found->permissions;
  file.atime = found->atime;
  file.mtime = found->mtime;
  return isRead && std::ssize(file.data) == file.size && found->size == file.data.size();
}

Value download(Call& call) {
  const auto client = call.session.get<SftpClient>(call["sftp"]);
  const auto batch = std::make_shared<Downloads>(call);
  return Batch::perform(call, batch, [&] {
    struct Requests {
      uint32_t open = 0, read = 0, stat = 0;
    };
    auto& files = batch->files;
    std::vector<Requests> requests(files.size());
    for (size_t i = 0; i < files.size(); i++) {
      requests[i].open = client->beginRequest(
          SSH_FXP_OPEN, WireWriter().string(files[i].from).uint32(SSH_FXF_READ).uint32(0));
    }
    for (size_t i = 0; i < files.size(); i++) {
      const auto handle = takeHandle(*client, requests[i].open);
      files[i].hasFailed = !handle;
      if (!handle) continue;
      const WireWriter onHandle = WireWriter().string(*handle);
      if (!batch->isStopped) client->awaitBudget(files[i].size);
      if (batch->isPending(files[i])) {
        // The read asks for one byte more than was listed, to notice a file that has grown.
        requests[i].read = client->beginRequest(
            SSH_FXP_READ, WireWriter(onHandle).uint32(0).uint32(0).uint32(files[i].size + 1));
        client->spendBudget(requests[i].read, files[i].size);
        requests[i].stat = client->beginRequest(SSH_FXP_FSTAT, onHandle);
      }
      client->abandon(client->beginRequest(SSH_FXP_CLOSE, onHandle));
    }
    for (size_t i = 0; i < files.size(); i++) {
      if (files[i].hasFailed) continue;
      files[i].hasFailed = !takeContents(*client, files[i], requests[i].read, requests[i].stat);
    }
    Batch::runOnDisk(call.session, batch);
  });
}

const Operations operations{{"batch.download", download}};

}  // namespace
}  // namespace sshts
