#include "binding/dispatcher.h"

#include "binding/convert.h"

namespace sshts {

std::shared_ptr<Dispatcher> Dispatcher::of(Napi::Env env) {
  using Current = std::weak_ptr<Dispatcher>;
  using Owner = std::shared_ptr<Dispatcher>;
  if (!env.GetInstanceData<Current>()) env.SetInstanceData(new Current);
  Current& current = *env.GetInstanceData<Current>();
  if (auto found = current.lock(); found && !found->recipients_.empty()) return found;

  const auto made = std::make_shared<Dispatcher>();
  auto owner = std::make_unique<Owner>(made);
  const auto onEnd = [](napi_env, void* data, void*) {
    const std::unique_ptr<Owner> last(static_cast<Owner*>(data));
    (*last)->finalise();
  };
  const auto onCall = [](napi_env live, napi_value, void* self, void* id) {
    if (live) static_cast<Dispatcher*>(self)->deliver(live, reinterpret_cast<uintptr_t>(id));
  };
  if (napi_create_threadsafe_function(env, nullptr, nullptr, Napi::String::New(env, "libssh-ts"), 0,
                                      1, owner.get(), onEnd, made.get(), onCall,
                                      &made->function_) != napi_ok) {
    throw Napi::Error::New(env);
  }
  owner.release();
  current = made;
  return made;
}

Id Dispatcher::add(std::shared_ptr<Mailbox> mailbox, Napi::Function callback) {
  const Id id = ++lastId_;
  recipients_.emplace(id, Recipient{mailbox, Napi::Persistent(callback)});
  mailbox->attach([this, id] { announce(id); });
  keepAlive(callback.Env(), id, true);
  return id;
}

void Dispatcher::remove(Napi::Env env, Id id) {
  keepAlive(env, id, false);
  recipients_.extract(id).mapped().mailbox->detach();
  if (!recipients_.empty()) return;
  const std::lock_guard lock(mutex_);
  if (function_)
    napi_release_threadsafe_function(std::exchange(function_, nullptr), napi_tsfn_release);
}

void Dispatcher::keepAlive(Napi::Env env, Id id, bool on) {
  const auto found = recipients_.find(id);
  if (found == recipients_.end() || std::exchange(found->second.keepsAlive, on) == on) return;
  keepingAlive_ += on ? 1 : -1;
  const auto set =
      keepingAlive_ > 0 ? napi_ref_threadsafe_function : napi_unref_threadsafe_function;
  const std::lock_guard lock(mutex_);
  if (function_) set(env, function_);
}

void Dispatcher::announce(Id id) {
  const std::lock_guard lock(mutex_);
  // A call that is answered napi_closing has given up our hold on the function.
  if (function_ && napi_call_threadsafe_function(function_, reinterpret_cast<void*>(id),
                                                 napi_tsfn_nonblocking) != napi_ok) {
    function_ = nullptr;
  }
}

void Dispatcher::deliver(Napi::Env env, Id id) {
  const auto found = recipients_.find(id);
  if (found == recipients_.end()) return;
  Recipient& recipient = found->second;
  auto [events, isLast] = recipient.mailbox->takeEvents();
  try {
    recipient.callback.Call({eventsToJs(env, events)});
  } catch (const Napi::Error&) {
    // The callback throws nothing, so the environment is being torn down.
  }
  if (isLast) remove(env, id);
}

// Detaches the mailboxes that are left when a worker thread ends with its sessions still open.
void Dispatcher::finalise() {
  for (const auto& [id, recipient] : recipients_) recipient.mailbox->detach();
  recipients_.clear();
}

}  // namespace sshts
