#include <libssh/libssh.h>
#include <napi.h>
#include <openssl/crypto.h>

#include <optional>

#include "auth/kerberos.h"
#include "binding/convert.h"
#include "binding/io_thread.h"
#include "keys/jobs.h"
#include "platform/platform.h"
#include "seams/session.h"
#include "transfer/file_jobs.h"

namespace sshts {
namespace {

// Runs a job on libuv's pool. It rejects with a plain failure record.
class PoolWorker : public Napi::AsyncWorker {
 public:
  PoolWorker(Napi::Env env, KeyJob job, Value arguments)
      : AsyncWorker(env, "libssh-ts"), promise(env), job_(job), arguments_(std::move(arguments)) {}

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
    promise.Resolve(toJs(Env(), result_));
  }
  void OnError(const Napi::Error& error) override {
    promise.Reject(toJs(Env(), describe({"INTERNAL", error.Message()})));
  }

  const KeyJob job_;
  const Value arguments_;
  Value result_;
  std::optional<Failure> failure_;
};

Napi::Value runJob(const Napi::CallbackInfo& info) {
  try {
    const std::string name = fromJs(info[0]).bytes();
    const KeyJob job = name.starts_with("key.") ? findKeyJob(name) : findFileJob(name);
    if (!job) throw Failure{"INTERNAL", "no job has that name"};
    auto* worker = new PoolWorker(info.Env(), job, fromJs(info[1]));
    worker->Queue();
    return worker->promise.Promise();
  } catch (const Failure& failure) {
    throw Napi::Error(info.Env(), toJs(info.Env(), describe(failure)));
  }
}

Napi::Value openSocketPair(const Napi::CallbackInfo& info) {
  try {
    auto [first, second] = platform::openSocketPair();
    return toJs(info.Env(), List{first.release(), second.release()});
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
  if (!ready) throw Napi::Error::New(env, "libssh could not be initialised");

  exports["IoThread"] = defineIoThread(env);
  exports["runJob"] = Napi::Function::New(env, runJob);
  exports["hasGssapi"] = Napi::Function::New(env, [](const Napi::CallbackInfo& info) {
    return Napi::Boolean::New(info.Env(), KerberosContext::isAvailable());
  });
  exports["openSocketPair"] = Napi::Function::New(env, openSocketPair);
  exports["openFileLimit"] = static_cast<double>(sysconf(_SC_OPEN_MAX));
  exports["hasAesInstructions"] = platform::hasAesInstructions();
  exports["supportedAlgorithms"] = toJs(env, describeAlgorithms(seams::supportedAlgorithms));
  exports["defaultAlgorithms"] = toJs(env, describeAlgorithms(seams::defaultAlgorithms));
  return exports;
}

}  // namespace

NODE_API_MODULE(libssh_ts, initialise)

}  // namespace sshts
