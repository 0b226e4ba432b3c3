#include <libssh/libssh.h>
#include <napi.h>
#include <openssl/crypto.h>

#include <optional>

#include "auth/kerberos.h"
#include "binding/convert.h"
#include "binding/io_thread.h"
#include "files/jobs.h"
#include "keys/jobs.h"
#include "platform/process.h"
#include "seams/session.h"

namespace sshts {
namespace {

// Runs a job on libuv's pool. It rejects with a plain failure record. With a `destination`, the
// job's bytes are copied there, and it resolves with their count.
class PoolWorker : public Napi::AsyncWorker {
 public:
  PoolWorker(Napi::Env env, KeyJob job, Value arguments, Napi::Value destination)
      : AsyncWorker(env, "libssh-ts"), promise(env), job_(job), arguments_(std::move(arguments)) {
    if (destination.IsTypedArray()) destination_ = Napi::Persistent(destination.As<Napi::Object>());
  }

  const Napi::Promise::Deferred promise;

 private:
  void Execute() override {
    try {
      result_ = job_(arguments_);
    } catch (const Failure& failure) {
      failure_ = failure;
    }
  }
  void OnOK() override {
    if (failure_) return promise.Reject(toJs(Env(), describe(*failure_)));
    if (const auto* bytes = std::get_if<Bytes>(&result_.data); bytes && !destination_.IsEmpty()) {
      // The buffer is looked at only now, because JavaScript may have detached it meanwhile.
      auto room = destination_.Value().As<Napi::Uint8Array>();
      result_ = bytes->data.copy(reinterpret_cast<char*>(room.Data()), room.ByteLength());
    }
    promise.Resolve(toJs(Env(), result_));
  }
  void OnError(const Napi::Error& error) override {
    promise.Reject(toJs(Env(), describe({"INTERNAL", error.Message()})));
  }

  const KeyJob job_;
  const Value arguments_;
  Napi::ObjectReference destination_;
  Value result_;
  std::optional<Failure> failure_;
};

Napi::Value runJob(const Napi::CallbackInfo& info) {
  try {
    const std::string name = fromJs(info[0]).bytes();
    const KeyJob job = name.starts_with("key.") ? findKeyJob(name) : findFileJob(name);
    if (!job) throw Failure{"INTERNAL", "no job has that name"};
    auto* worker = new PoolWorker(info.Env(), job, fromJs(info[1]), info[2]);
    worker->Queue();
    return worker->promise.Promise();
  } catch (const Failure& failure) {
    throw Napi::Error(info.Env(), toJs(info.Env(), describe(failure)));
  }
}

Napi::Value openSocketPair(const Napi::CallbackInfo& info) {
  try {
    auto [first, second] = platform::Socket::openPair();
    return toJs(info.Env(), List{std::make_shared<platform::Socket>(std::move(first)),
                                 std::make_shared<platform::Socket>(std::move(second))});
  } catch (const Failure& failure) {
    throw Napi::Error(info.Env(), toJs(info.Env(), describe(failure)));
  }
}

Value describeAlgorithms(const char* (*list)(seams::AlgorithmKind)) {
  using enum seams::AlgorithmKind;
  return Record{{"kex", list(Kex)},
                {"hostKeys", list(HostKey)},
                {"ciphers", list(Cipher)},
                {"macs", list(Mac)}};
}

Napi::Object initialise(Napi::Env env, Napi::Object exports) {
  // Neither library is ever finalised: I/O threads may still run during exit(). The system's
  // openssl.cnf could load providers that belong to another libcrypto.
  static const bool ready =
      OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT | OPENSSL_INIT_NO_LOAD_CONFIG, nullptr) &&
      ssh_init() == SSH_OK;
  platform::neverUnload();
  if (!ready) throw Napi::Error::New(env, "libssh could not be initialised");

  exports["IoThread"] = defineIoThread(env);
  exports["runJob"] = Napi::Function::New(env, runJob);
  exports["hasGssapi"] = Napi::Function::New(env, [](const Napi::CallbackInfo& info) {
    return Napi::Boolean::New(info.Env(), KerberosContext::isAvailable());
  });
  exports["openSocketPair"] = Napi::Function::New(env, openSocketPair);
  exports["openFileLimit"] = static_cast<double>(platform::openFileLimit());
  exports["hasAesInstructions"] = platform::hasAesInstructions();
  exports["supportedAlgorithms"] = toJs(env, describeAlgorithms(seams::supportedAlgorithms));
  exports["defaultAlgorithms"] = toJs(env, describeAlgorithms(seams::defaultAlgorithms));
  return exports;
}

}  // namespace

NODE_API_MODULE(libssh_ts, initialise)

}  // namespace sshts
