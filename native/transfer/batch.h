#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "runtime/disk_threads.h"
#include "session/session.h"
#include "sftp/client.h"

namespace sshts {

// One file of a batch. It is read in one request, so the source cannot change halfway.
struct SmallFile {
  std::string from, to, temporary;
  // The file's size: at first as it was listed, and later as it was read.
  int64_t size;
  uint32_t mode = 0, atime = 0, mtime = 0;
  std::string data = {};
  // Set on any problem. lib/ then copies the file alone, and reports the cause.
  bool hasFailed = false;
};

// A batch of small files whose targets do not exist. Its local file calls run on a disk thread.
class Batch : public Handle, public DiskTask {
 public:
  // `call` has BatchOptions of lib/addon/operations.ts.
  explicit Batch(Call& call);

  // Runs `work`, which JavaScript may stop meanwhile, and returns BatchResult.
  static Value perform(Call& call, const std::shared_ptr<Batch>& batch,
                       const std::function<void()>& work);
  // Suspends the worker while run() makes the local file calls.
  static void runOnDisk(Session& session, const std::shared_ptr<Batch>& batch);
  // Whether work on a file should go on. Once the batch is stopped, every file counts as failed.
  bool isPending(SmallFile& file) const { return !(file.hasFailed |= isStopped); }

  std::vector<SmallFile> files;
  const bool preservesTimes;
  // Whether a rename may replace a file that has appeared meanwhile. If not, the file fails.
  const bool mayReplace;
  std::atomic<bool> isStopped = false;
};

// The handle in the reply to an open. Nothing when the server has refused.
std::optional<std::string> takeHandle(SftpClient& client, uint32_t request);

}  // namespace sshts
