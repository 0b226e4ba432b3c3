#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "platform/fiber.h"
#include "platform/socket.h"
#include "runtime/value.h"

namespace sshts {

using Clock = std::chrono::steady_clock;
constexpr Clock::time_point kNever = Clock::time_point::max();

struct Worker;
class WaitList;

// Runs one I/O thread's workers. Only one runs at a time, until it waits, so they need no locks.
class Scheduler {
 public:
  Scheduler();
  ~Scheduler();
  static Scheduler& ofThisThread();

  // Methods for the I/O thread's loop.

  // Runs `body` as a worker until it first waits. Throws when there is no memory for its stack.
  void start(Id id, std::function<void()> body);
  void runReady();
  bool hasReady() const { return !ready_.empty(); }
  size_t workerCount() const { return workers_.size(); }
  // Sleeps until one of `own`, a descriptor that a worker watches, or a deadline is ready.
  void sleep(std::span<pollfd> own, Clock::time_point deadline);

  // Methods for any code on the I/O thread.

  // Makes the worker's waits fail from now on.
  void cancel(Id id);
  // Makes all waits fail from now on. The first reason stands.
  void stop(Failure reason);
  const std::optional<Failure>& stopped() const { return stopped_; }

  // Methods that suspend, for workers only.

  // Suspends until `done()`, which is asked again whenever `changes` is notified. False, without
  // throwing, when interrupted: an exception must not cross libssh's C frames.
  template <typename Predicate>
  bool tryWait(WaitList& changes, Predicate done) {
    while (!done()) {
      if (interruption()) return false;
      suspendOn(changes);
    }
    return true;
  }
  template <typename Predicate>
  void wait(WaitList& changes, Predicate done) {
    if (!tryWait(changes, done)) throwIfInterrupted();
  }
  // Suspends until a descriptor is ready (see its revents) or the deadline has passed.
  void waitFor(std::span<pollfd> descriptors, Clock::time_point deadline = kNever);
  // Suspends until a descriptor is ready, or `changes` is notified.
  void waitFor(std::span<pollfd> descriptors, WaitList& changes);
  std::optional<Failure> interruption() const;
  void throwIfInterrupted() const;

 private:
  friend class WaitList;
  struct Watch {
    Worker* worker;
    std::span<pollfd> descriptors;
    Clock::time_point deadline;
  };

  void suspendOn(WaitList& changes);
  void wake(Worker& worker);
  void run(Worker& worker);

  platform::Fiber::ThreadScope fiberScope_;
  std::list<Worker> workers_;
  std::deque<Worker*> ready_;
  std::list<Watch> watches_;
  std::vector<std::unique_ptr<platform::Fiber>> spareFibers_;
  Worker* current_ = nullptr;
  std::optional<Failure> stopped_;
};

// The workers that wait for something to change.
class WaitList {
 public:
  void notify();

 private:
  friend class Scheduler;
  std::list<Worker*> waiting_;
};

}  // namespace sshts
