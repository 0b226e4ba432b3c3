#pragma once

#include <napi.h>

#include <memory>
#include <mutex>
#include <unordered_map>

#include "runtime/mailbox.h"

namespace sshts {

// Brings the events of all of an environment's I/O threads to JavaScript. They share one
// thread-safe function, because libuv visits every one of those whenever anything wakes its loop:
// one for each session would slow the application's own file calls.
class Dispatcher {
 public:
  // Returns the environment's dispatcher. It exists from the first mailbox until the last one is
  // removed.
  static std::shared_ptr<Dispatcher> of(Napi::Env env);

  // The callback gets the mailbox's events, up to its last. It starts by keeping the process alive.
  Id add(std::shared_ptr<Mailbox> mailbox, Napi::Function callback);
  void remove(Napi::Env env, Id id);
  void keepAlive(Napi::Env env, Id id, bool on);

 private:
  struct Recipient {
    std::shared_ptr<Mailbox> mailbox;
    Napi::FunctionReference callback;
    bool keepsAlive = false;
  };

  // The only call that I/O threads make.
  void announce(Id id);
  void deliver(Napi::Env env, Id id);
  void finalise();

  std::unordered_map<Id, Recipient> recipients_;
  Id lastId_ = 0;
  size_t keepingAlive_ = 0;

  std::mutex mutex_;
  // Null once the function has been released.
  napi_threadsafe_function function_ = nullptr;
};

}  // namespace sshts
