#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "runtime/value.h"
#include "platform/platform.h"

namespace sshts {

// JavaScript asks for an operation. An id of 0 wants no answer.
struct Command {
  Id id;
  std::string operation;
  Value arguments;
};

// The result of the operation with this id, or news of the handle with this id.
struct Event {
  Id id;
  const char* kind;
  Value value;
};

// All that the JavaScript thread and one I/O thread share. Either may outlive the other.
class Mailbox {
 public:
  struct Batch {
    std::vector<Event> events;
    // None will follow.
    bool isLast;
  };

  // JavaScript thread.

  // `announce` says that events are waiting. It runs on the I/O thread, and never after detach().
  void attach(std::function<void()> announce);
  // Nobody listens any more, so the I/O thread closes its session.
  void detach();
  // Waking the thread costs more than a command does, so that waits for flush() or a full batch.
  void post(Command command);
  void flush() { ring(); }
  Batch takeEvents();

  // I/O thread.

  const platform::Doorbell& doorbell() const { return doorbell_; }
  // Nothing once detached.
  std::optional<std::vector<Command>> takeCommands();
  void deliver(std::vector<Event>& events, bool isLast = false);
  // Delivers the last event, once the doorbell is closed too.
  void finish(Event last);

 private:
  void ring();

  // Each thread wakes the other outside `mutex_`: the one that wakes may preempt the lock's holder.
  std::mutex announceMutex_;
  std::function<void()> announce_;
  std::mutex doorbellMutex_;
  platform::Doorbell doorbell_;

  std::mutex mutex_;
  bool attached_ = false;
  std::vector<Command> commands_;
  std::vector<Event> events_;
};

}  // namespace sshts
