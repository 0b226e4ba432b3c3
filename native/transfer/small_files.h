#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "runtime/disk_threads.h"
#include "session/session.h"
#include "sftp/client.h"

namespace sshts {

// A file of a batch. It takes one read, so no change of the source can come between its bytes.
struct SmallFile {
  std::string from, to, temporary;
  // As it was listed, and later as it was read.
  int64_t size;
  uint32_t mode = 0, atime = 0, mtime = 0;
  std::string data = {};
  // Anything unusual leaves the file to lib/, which copies it again and reports the cause.
  bool hasFailed = false;
};

// Small files of a tree that go to names where nothing is. Its local half runs on a disk thread.
class Batch : public Handle, public DiskTask {
 public:
  // `call` has BatchOptions of lib/engine/addon.ts.
  explicit Batch(Call& call);

  // Runs `work`, which JavaScript may stop meanwhile, and gives BatchResult.
  static Value perform(Call& call, const std::shared_ptr<Batch>& batch,
                       const std::function<void()>& work);
  // Suspends while run() does the local half.
  static void runOnDisk(Session& session, const std::shared_ptr<Batch>& batch);
  // Whether a file is still to be worked on. After a stop none is.
  bool goesOn(SmallFile& file) const { return !(file.hasFailed |= isStopped); }

  std::vector<SmallFile> files;
  const bool preservesTimes;
  // Otherwise a rename fails where something has the name.
  const bool mayReplace;
  std::atomic<bool> isStopped = false;
};

// The handle in the reply to an open. Nothing when the server has refused.
std::optional<std::string> takeHandle(SftpClient& client, uint32_t request);

}  // namespace sshts
