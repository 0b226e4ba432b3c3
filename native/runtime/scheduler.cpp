#include "runtime/scheduler.h"

#include <algorithm>
#include <cerrno>
#include <climits>

namespace sshts {

struct Worker {
  Id id;
  std::unique_ptr<platform::Fiber> fiber;
  std::list<Worker>::iterator position = {};
  bool ready = false;
  bool cancelled = false;
};

namespace {

// The stacks of a burst are kept for the next one, until the session has been quiet for a while.
constexpr size_t kFibersKeptWhenQuiet = 2;
constexpr auto kQuietAfter = std::chrono::seconds(1);

thread_local Scheduler* threadScheduler;

int millisecondsUntil(Clock::time_point deadline) {
  if (deadline == kNever) return -1;
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
  return std::clamp<int64_t>(left.count(), 0, INT_MAX);
}

}  // namespace

Scheduler::Scheduler() { threadScheduler = this; }

Scheduler::~Scheduler() { threadScheduler = nullptr; }

Scheduler& Scheduler::ofThisThread() { return *threadScheduler; }

void Scheduler::start(Id id, std::function<void()> body) {
  if (spareFibers_.empty()) spareFibers_.push_back(std::make_unique<platform::Fiber>());
  Worker& worker = workers_.emplace_front(Worker{id, std::move(spareFibers_.back())});
  spareFibers_.pop_back();
  worker.position = workers_.begin();
  worker.fiber->assign(std::move(body));
  run(worker);
}

void Scheduler::run(Worker& worker) {
  current_ = &worker;
  worker.fiber->resume();
  current_ = nullptr;
  if (!worker.fiber->finished()) return;
  spareFibers_.push_back(std::move(worker.fiber));
  workers_.erase(worker.position);
}

void Scheduler::runReady() {
  while (!ready_.empty()) {
    Worker& worker = *ready_.front();
    ready_.pop_front();
    worker.ready = false;
    run(worker);
  }
}

void Scheduler::wake(Worker& worker) {
  if (worker.ready || &worker == current_) return;
  worker.ready = true;
  ready_.push_back(&worker);
}

void Scheduler::sleep(std::span<pollfd> own, Clock::time_point deadline) {
  std::vector<pollfd> all(own.begin(), own.end());
  for (const Watch& watch : watches_) {
    all.insert(all.end(), watch.descriptors.begin(), watch.descriptors.end());
    deadline = std::min(deadline, watch.deadline);
  }
  const auto quiet =
      spareFibers_.size() > kFibersKeptWhenQuiet ? Clock::now() + kQuietAfter : kNever;
  const int timeout = hasReady() ? 0 : millisecondsUntil(std::min(deadline, quiet));
  if (!platform::poll(all, timeout) && errno != EINTR) {
    stop(systemFailure("poll", errno));
  }

  const auto now = Clock::now();
  if (now >= quiet) spareFibers_.resize(kFibersKeptWhenQuiet);
  auto polled = all.begin();
  for (pollfd& descriptor : own) descriptor = *polled++;
  for (const Watch& watch : watches_) {
    bool due = now >= watch.deadline;
    for (pollfd& descriptor : watch.descriptors) {
      descriptor = *polled++;
      due = due || descriptor.revents;
    }
    if (due) wake(*watch.worker);
  }
}

void Scheduler::cancel(Id id) {
  const auto worker = std::ranges::find(workers_, id, &Worker::id);
  if (worker == workers_.end()) return;
  worker->cancelled = true;
  wake(*worker);
}

void Scheduler::stop(Failure reason) {
  if (stopped_) return;
  stopped_ = std::move(reason);
  for (Worker& worker : workers_) wake(worker);
}

std::optional<Failure> Scheduler::interruption() const {
  if (stopped_) return stopped_;
  if (!current_ || current_->cancelled) return Failure{"CLOSED", "the operation was cancelled"};
  return std::nullopt;
}

void Scheduler::throwIfInterrupted() const {
  if (auto reason = interruption()) throw *reason;
}

void Scheduler::suspendOn(WaitList& changes) {
  const auto entry = changes.waiting_.insert(changes.waiting_.end(), current_);
  current_->fiber->suspend();
  changes.waiting_.erase(entry);
}

void Scheduler::waitFor(std::span<pollfd> descriptors, Clock::time_point deadline) {
  throwIfInterrupted();
  const auto entry = watches_.insert(watches_.end(), {current_, descriptors, deadline});
  current_->fiber->suspend();
  watches_.erase(entry);
  throwIfInterrupted();
}

void Scheduler::waitFor(std::span<pollfd> descriptors, WaitList& changes) {
  throwIfInterrupted();
  const auto entry = watches_.insert(watches_.end(), {current_, descriptors, kNever});
  suspendOn(changes);
  watches_.erase(entry);
  throwIfInterrupted();
}

void WaitList::notify() {
  for (Worker* worker : waiting_) Scheduler::ofThisThread().wake(*worker);
}

}  // namespace sshts
