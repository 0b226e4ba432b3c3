#include "runtime/disk_threads.h"

#include <condition_variable>
#include <mutex>
#include <unordered_map>

#include "platform/process.h"

namespace sshts {
namespace {

constexpr size_t kMaxThreads = 16;
constexpr auto kIdleTime = std::chrono::seconds(1);

using Tasks = std::vector<std::shared_ptr<DiskTask>>;

}  // namespace

struct DiskThreads::Shared {
  std::mutex mutex;
  std::condition_variable workCame;
  // A queue stays here, perhaps empty, for as long as a thread works on it.
  std::unordered_map<Id, Tasks> queues;
  // The queues that wait for a thread.
  std::deque<Id> waiting;
  Tasks finished;
  platform::Wakeup wakeup;
  size_t threads = 0;
  size_t busyThreads = 0;
  bool isClosed = false;

  void runThread() {
    std::unique_lock lock(mutex);
    while (workCame.wait_for(lock, kIdleTime, [&] { return !waiting.empty() || isClosed; }) &&
           !waiting.empty()) {
      runNextQueue(lock);
    }
    threads--;
  }

  void runNextQueue(std::unique_lock<std::mutex>& lock) {
    const Id id = waiting.front();
    waiting.pop_front();
    busyThreads++;
    for (auto& task : std::exchange(queues[id], {})) {
      lock.unlock();
      task->run();
      lock.lock();
      finished.push_back(std::move(task));
      if (finished.size() > 1) continue;
      lock.unlock();
      wakeup.signal();
      lock.lock();
    }
    busyThreads--;
    if (queues[id].empty()) {
      queues.erase(id);
    } else {
      waiting.push_back(id);
    }
  }
};

DiskThreads::~DiskThreads() {
  if (!shared_) return;
  flush();
  const std::lock_guard lock(shared_->mutex);
  shared_->isClosed = true;
  shared_->workCame.notify_all();
}

void DiskThreads::prepare() {
  if (!shared_) shared_ = std::make_shared<Shared>();
}

platform::SocketHandle DiskThreads::wakeup() const {
  return shared_ ? shared_->wakeup.handle() : platform::kNoSocket;
}

void DiskThreads::flush() {
  if (added_.empty()) return;
  Shared& shared = *shared_;
  std::unique_lock lock(shared.mutex);
  for (auto& task : added_) {
    const auto [queue, isNew] = shared.queues.try_emplace(task->queue);
    if (isNew) shared.waiting.push_back(task->queue);
    queue->second.push_back(std::move(task));
  }
  added_.clear();
  try {
    while (shared.threads < std::min(kMaxThreads, shared.busyThreads + shared.waiting.size())) {
      platform::startThread("libssh-ts-disk", [kept = shared_] { kept->runThread(); });
      shared.threads++;
    }
  } catch (const Failure&) {
    // The process may have no more threads. A transfer that blocks is better than one that fails.
    while (shared.threads == 0 && !shared.waiting.empty()) shared.runNextQueue(lock);
  }
  size_t wanted = std::min(shared.waiting.size(), shared.threads);
  lock.unlock();
  while (wanted-- > 0) shared.workCame.notify_one();
}

void DiskThreads::collect() {
  shared_->wakeup.clear();
  std::unique_lock lock(shared_->mutex);
  const Tasks tasks = std::exchange(shared_->finished, {});
  lock.unlock();
  for (const auto& task : tasks) {
    task->isFinished = true;
    task->finished.notify();
  }
}

}  // namespace sshts
