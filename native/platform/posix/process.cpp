#include "platform/process.h"

#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

#include <csignal>
#include <memory>

#include "platform/posix/posix.h"

namespace sshts::platform {
namespace {

// musl would give a thread only 128 KiB, and libssh keeps large buffers on the stack.
constexpr size_t kThreadStackSize = 2 << 20;

struct ThreadStart {
  const char* name;
  std::function<void()> body;
};

void* runThread(void* argument) {
  const std::unique_ptr<ThreadStart> start(static_cast<ThreadStart*>(argument));
  nameThisThread(start->name);
  sigset_t signals;
  sigfillset(&signals);
  for (int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&signals, fault);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  start->body();
  return nullptr;
}

}  // namespace

void neverUnload() {
  Dl_info addon;
  if (dladdr(reinterpret_cast<void*>(neverUnload), &addon))
    dlopen(addon.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void startThread(const char* name, std::function<void()> body) {
  auto start = std::make_unique<ThreadStart>(ThreadStart{name, std::move(body)});
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, kThreadStackSize);
  pthread_t thread;
  const int error = pthread_create(&thread, &attributes, runThread, start.get());
  pthread_attr_destroy(&attributes);
  if (error) throw systemFailure("pthread_create", error);
  start.release();
}

int64_t openFileLimit() { return sysconf(_SC_OPEN_MAX); }

}  // namespace sshts::platform
