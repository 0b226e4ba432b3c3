#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "platform/socket.h"
#include "runtime/value.h"

namespace sshts {

// An operation that JavaScript asks for. With the id 0 it wants no result.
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
    // No further events will follow.
    bool isLast;
  };

  // Methods for the JavaScript thread.

  // `announce` says that events are waiting. It runs on the I/O thread, and never after detach().
  void attach(std::function<void()> announce);
  // Tells the I/O thread that JavaScript no longer listens, so that it closes its session.
  void detach();
  // Queues a command. The thread is woken only by flush() or by a full batch, because waking it
  // costs more than a command.
  void post(Command command);
  void flush() { signal(); }
  Batch takeEvents();

  // Methods for the I/O thread.

  const platform::Wakeup& wakeup() const { return wakeup_; }
  // Returns the queued commands, or nothing once JavaScript has detached.
  std::optional<std::vector<Command>> takeCommands();
  void deliver(std::vector<Event>& events, bool isLast = false);
  // Delivers the last event, once the wakeup is closed too.
  void finish(Event last);

 private:
  void signal();

  // Each thread wakes the other outside `mutex_`: the one that wakes may preempt the lock's holder.
  std::mutex announceMutex_;
  std::function<void()> announce_;
  std::mutex doorbellMutex_;
  platform::Wakeup wakeup_;

  std::mutex mutex_;
  bool attached_ = false;
  std::vector<Command> commands_;
  std::vector<Event> events_;
};

}  // namespace sshts
