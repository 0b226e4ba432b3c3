#pragma once

#include <libssh/libssh.h>

#include <deque>
#include <memory>
#include <unordered_map>

#include "channel/channel_table.h"
#include "runtime/disk_threads.h"
#include "runtime/handle.h"
#include "runtime/mailbox.h"
#include "runtime/operations.h"
#include "runtime/owned.h"
#include "runtime/scheduler.h"
#include "seams/session.h"
#include "session/global_requests.h"
#include "session/host_key.h"
#include "session/keepalive.h"
#include "session/read_batching.h"

namespace sshts {

// The id of events about the session as a whole.
constexpr Id kSessionItself = 0;

// One SSH connection and the loop of its I/O thread. Everything here runs on that thread.
class Session final : seams::MessageTap {
 public:
  // The thread's body. It returns when the session has closed and every worker has settled.
  static void runThread(const std::shared_ptr<Mailbox>& mailbox);

  ssh_session raw() const { return raw_.get(); }
  // The bytes that have been sent and received so far.
  int64_t trafficBytes() const { return counter_.in_bytes + counter_.out_bytes; }
  Scheduler& scheduler() { return scheduler_; }
  DiskThreads& disk() { return disk_; }
  ChannelTable& channels() { return channels_; }
  GlobalRequests& globalRequests() { return globalRequests_; }
  Keepalive& keepalive() { return keepalive_; }
  const HostKey& hostKey() const { return hostKey_; }

  // Gives libssh the socket, through `begin`, and starts to drive it.
  void attachSocket(platform::Socket socket, const std::function<void(socket_t)>& begin);
  void offerHostKeys(const char* algorithms) {
    seams::offerHostKeys(raw(), hostKeyOffer_ = algorithms);
  }
  bool hasSocket() const { return hasSocket_; }

  // Repeats a non-blocking libssh call, as messages arrive, until it no longer says `again`.
  template <typename Attempt>
  int complete(Attempt attempt, int again = SSH_AGAIN) {
    scheduler_.throwIfInterrupted();
    int result;
    scheduler_.wait(traffic_, [&] { return (result = attempt()) != again; });
    noticeFailure();
    scheduler_.throwIfInterrupted();
    return result;
  }

  // Leaves what arrives in the socket until this time, so that TCP slows the peer down. It applies
  // only while the caller is the session's one worker, because others would be held up too.
  void pauseReading(Clock::time_point until) { readingResumes_ = until; }
  void resumeReading() { readingResumes_ = {}; }

  // Makes each complete() try again, for a change that no message brought.
  void wakeRequests() { traffic_.notify(); }

  void emit(Id id, const char* kind, Value value = {});
  // Adds fields to the record of the event that was emitted last.
  void amendLastEvent(const Record& fields);
  // Emits a stream's bytes. They are appended to the previous event if that is from the same
  // stream.
  void emitBytes(Id id, const char* kind, std::string_view bytes);

  void keep(Id id, std::shared_ptr<Handle> handle) { handles_[id] = std::move(handle); }
  // Returns an id for a handle that the addon makes itself. These are negative, and JavaScript's
  // are positive.
  Id newOwnId() { return --lastOwnId_; }
  void drop(Id id) { handles_.erase(id); }
  template <typename T>
  std::shared_ptr<T> find(const Value& id) const {
    const auto found = handles_.find(id.integer());
    return found == handles_.end() ? nullptr : std::dynamic_pointer_cast<T>(found->second);
  }
  template <typename T>
  std::shared_ptr<T> get(const Value& id) const {
    if (auto handle = find<T>(id)) return handle;
    throw Failure{"CLOSED", "the handle is closed"};
  }

  // The methods that the server last said it accepts, with those that libssh does not know.
  const Value& authMethods() const { return authMethods_; }

  // Notes when the first authentication request is sent. Its service request takes the server no
  // time, so it measures the round trip.
  void noteAuthRequest() { firstAuthRequest_ = std::min(firstAuthRequest_, Clock::now()); }
  // The receiver sees each message first, and says whether it has dealt with it.
  using Receiver = std::function<bool(uint8_t type, std::string_view payload)>;
  void divertMessages(Receiver receiver) { receiver_ = std::move(receiver); }

 private:
  explicit Session(Mailbox& mailbox);
  void loop();
  void takeCommands();
  void start(Command command, const Operation& operation);
  void startBacklog();
  void exchange();
  void noticeFailure();
  void sayGoodbye();
  bool onMessage(uint8_t type, std::string_view payload) override;

  // The order matters: while a member is destroyed, it may still use those declared before it.
  Mailbox& mailbox_;
  std::vector<Event> events_;
  Scheduler scheduler_;
  DiskThreads disk_;
  ssh_counter_struct counter_{};
  Owned<ssh_session_struct, ssh_free> raw_;
  ChannelTable channels_;
  std::unordered_map<Id, std::shared_ptr<Handle>> handles_;

  std::deque<std::pair<Command, const Operation*>> backlog_;
  size_t pipelined_ = 0;
  Id lastOwnId_ = 0;
  WaitList traffic_;
  GlobalRequests globalRequests_;
  Keepalive keepalive_;
  ReadBatching batching_;
  Clock::time_point readingResumes_;
  HostKey hostKey_;
  std::string hostKeyOffer_;
  Value authMethods_;
  Clock::time_point firstAuthRequest_ = kNever;
  Receiver receiver_;
  bool hasSocket_ = false;
};

}  // namespace sshts
