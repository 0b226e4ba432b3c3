#pragma once

#include <memory>
#include <vector>

#include "runtime/scheduler.h"

namespace sshts {

// A call on a local file, which may block for as long as the disk likes.
struct DiskTask {
  virtual ~DiskTask() = default;
  // Runs on a disk thread. The task must own all that it uses, because its worker may be gone.
  virtual void run() noexcept = 0;

  // Tasks with the same queue run one at a time, in order. A transfer is one queue, so a disk that
  // stalls holds up no other transfer.
  Id queue = 0;
  bool isFinished = false;
  WaitList finished;
};

// Runs a session's file calls on other threads, so that its I/O thread goes on answering the peer.
// Threads start on demand, and end when they are idle. Every method is for the I/O thread.
class DiskThreads {
 public:
  DiskThreads() = default;
  DiskThreads(const DiskThreads&) = delete;
  // The tasks that are left still run. Nobody waits for them.
  ~DiskThreads();

  // Must precede the first add(). Throws when the process has no descriptor left.
  void prepare();
  void add(std::shared_ptr<DiskTask> task) { added_.push_back(std::move(task)); }
  // Hands the added tasks over. The loop calls it once a turn, so that they share one wake-up.
  void flush();

  // Readable when tasks have finished. It is kNoSocket before prepare().
  platform::SocketHandle wakeup() const;
  // Wakes the workers whose tasks have finished.
  void collect();

 private:
  struct Shared;
  std::shared_ptr<Shared> shared_;
  std::vector<std::shared_ptr<DiskTask>> added_;
};

}  // namespace sshts
