#include "binding/io_thread.h"

#include <thread>

#include "binding/convert.h"
#include "session/session.h"

namespace sshts {
namespace {

// Shared by the JavaScript object and the thread-safe function, which end in either order.
struct Link {
  const std::shared_ptr<Mailbox> mailbox = std::make_shared<Mailbox>();
  // Null once finalised. JavaScript thread only.
  napi_threadsafe_function function = nullptr;
};
using LinkRef = std::shared_ptr<Link>;

// Below this a copy costs less than a finaliser.
constexpr size_t kHandOverFrom = 32 << 10;

// A channel's large chunks become Buffers without a copy.
Napi::Value valueOf(Napi::Env env, Event& event) {
  auto* bytes = std::get_if<Bytes>(&event.value.data);
  if (!bytes || bytes->data.size() < kHandOverFrom || std::string_view(event.kind) != "data") {
    return toJs(env, event.value);
  }
  auto* chunk = new std::string(std::move(bytes->data));
  const auto release = [](Napi::Env, char*, std::string* unused) { delete unused; };
  return Napi::Buffer<char>::NewOrCopy(env, chunk->data(), chunk->size(), release, chunk);
}

void deliverEvents(napi_env rawEnv, napi_value callback, void* context, void*) {
  if (!rawEnv) return;
  const Napi::Env env(rawEnv);
  try {
    std::vector<Event> events = (*static_cast<LinkRef*>(context))->mailbox->takeEvents();
    auto flat = Napi::Array::New(env, events.size() * 3);
    uint32_t index = 0;
    for (Event& event : events) {
      flat.Set(index++, static_cast<double>(event.id));
      flat.Set(index++, event.kind);
      flat.Set(index++, valueOf(env, event));
    }
    Napi::Function(env, callback).Call({flat});
  } catch (const Napi::Error&) {
    // The callback throws nothing, so the environment is being torn down.
  }
}

// Also runs when a worker thread ends while its sessions are still open.
void finalise(napi_env, void* data, void*) {
  const std::unique_ptr<LinkRef> link(static_cast<LinkRef*>(data));
  (*link)->mailbox->detach();
  (*link)->function = nullptr;
}

class IoThread : public Napi::ObjectWrap<IoThread> {
 public:
  explicit IoThread(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    try {
      start(info.Env(), info[0]);
    } catch (const Failure& failure) {
      throw Napi::Error(info.Env(), toJs(info.Env(), describe(failure)));
    }
  }

  // Gives a failure where the command could not be sent.
  Napi::Value post(const Napi::CallbackInfo& info) {
    try {
      link_->mailbox->post({fromJs(info[0]).integer(), fromJs(info[1]).bytes(), fromJs(info[2])});
      return info.Env().Undefined();
    } catch (const Failure& failure) {
      return toJs(info.Env(), describe(failure));
    }
  }

  void flush(const Napi::CallbackInfo&) { link_->mailbox->flush(); }

  void keepAlive(const Napi::CallbackInfo& info) {
    if (!link_->function) return;
    const auto set =
        info[0].ToBoolean() ? napi_ref_threadsafe_function : napi_unref_threadsafe_function;
    set(info.Env(), link_->function);
  }

 private:
  void start(Napi::Env env, Napi::Value callback) {
    link_ = std::make_shared<Link>();
    auto context = std::make_unique<LinkRef>(link_);
    if (napi_create_threadsafe_function(env, callback, nullptr, Napi::String::New(env, "libssh-ts"),
                                        0, 1, context.get(), finalise, context.get(), deliverEvents,
                                        &link_->function) != napi_ok) {
      throw Napi::Error::New(env);
    }
    context.release();
    const napi_threadsafe_function function = link_->function;
    // A call that is answered napi_closing has given up the thread's hold on the function.
    const auto held = std::make_shared<bool>(true);
    link_->mailbox->attach({
        .eventsWaiting =
            [function, held] {
              *held = *held && napi_call_threadsafe_function(function, nullptr,
                                                             napi_tsfn_nonblocking) == napi_ok;
            },
        .finished =
            [function, held] {
              if (*held) napi_release_threadsafe_function(function, napi_tsfn_release);
            },
    });
    try {
      std::thread(Session::runThread, link_->mailbox).detach();
    } catch (const std::system_error& error) {
      link_->mailbox->detach();
      napi_release_threadsafe_function(function, napi_tsfn_release);
      throw systemFailure("pthread_create", error.code().value());
    }
  }

  LinkRef link_;
};

}  // namespace

Napi::Function defineIoThread(Napi::Env env) {
  return IoThread::DefineClass(env, "IoThread",
                               {IoThread::InstanceMethod<&IoThread::post>("post"),
                                IoThread::InstanceMethod<&IoThread::flush>("flush"),
                                IoThread::InstanceMethod<&IoThread::keepAlive>("keepAlive")});
}

}  // namespace sshts
