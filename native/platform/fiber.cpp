// ucontext only enters a new stack. Later switches are longjmp, which after _setjmp makes no system
// call, and which ThreadSanitizer follows. Its fortified form would refuse to change stacks.
#undef _FORTIFY_SOURCE

#include "platform/fiber.h"

#include <cxxabi.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <cerrno>
#include <utility>

#include "runtime/failure.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define WITH_ASAN(statement) statement
#else
#define WITH_ASAN(statement)
#endif
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define WITH_TSAN(statement) statement
#else
#define WITH_TSAN(statement)
#endif

namespace sshts::platform {
namespace {

// Address space only: a worker touches two or three pages. Key exchange never runs on a fiber.
constexpr size_t kStackSize = 256 * 1024;
constexpr size_t kGuardSize = 64 * 1024;

thread_local Fiber* entering;

}  // namespace

Fiber::Fiber() {
  void* mapping = mmap(nullptr, kGuardSize + kStackSize, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
  if (mapping == MAP_FAILED) throw systemFailure("mmap", errno);
  mapping_ = static_cast<char*>(mapping);
  if (mprotect(mapping_ + kGuardSize, kStackSize, PROT_READ | PROT_WRITE) < 0) {
    munmap(mapping_, kGuardSize + kStackSize);
    throw systemFailure("mprotect", ENOMEM);
  }
  WITH_TSAN(sanitizerSelf_ = __tsan_create_fiber(0));
}

Fiber::~Fiber() {
  WITH_TSAN(__tsan_destroy_fiber(sanitizerSelf_));
  WITH_ASAN(__asan_unpoison_memory_region(mapping_ + kGuardSize, kStackSize));
  munmap(mapping_, kGuardSize + kStackSize);
}

void Fiber::enter() {
  Fiber& self = *entering;
  self.arrived();
  for (;;) {
    self.body_();
    self.body_ = nullptr;
    self.suspend();
  }
}

void Fiber::resume() {
  auto& threadExceptions = *reinterpret_cast<ExceptionState*>(abi::__cxa_get_globals());
  std::swap(threadExceptions, exceptions_);
  if (!_setjmp(caller_)) jumpIn();
  WITH_ASAN(__sanitizer_finish_switch_fiber(sanitizerCaller_, nullptr, nullptr));
  std::swap(threadExceptions, exceptions_);
}

// It never returns, so AddressSanitizer would leave its frame marked on the stack.
[[gnu::no_sanitize_address]] void Fiber::jumpIn() {
  static thread_local ucontext_t start;
  // Volatile because the compiler fears that getcontext() returns twice.
  const volatile bool isNew = !std::exchange(entered_, true);
  if (isNew) {
    entering = this;
    getcontext(&start);
    start.uc_stack = {.ss_sp = mapping_ + kGuardSize, .ss_flags = 0, .ss_size = kStackSize};
    start.uc_link = nullptr;
    makecontext(&start, enter, 0);
  }
  WITH_ASAN(__sanitizer_start_switch_fiber(&sanitizerCaller_, mapping_ + kGuardSize, kStackSize));
  WITH_TSAN(sanitizerCaller_ = __tsan_get_current_fiber());
  WITH_TSAN(__tsan_switch_to_fiber(sanitizerSelf_, 0));
  if (isNew) setcontext(&start);
  longjmp(context_, 1);
}

void Fiber::suspend() {
  if (_setjmp(context_)) return arrived();
  WITH_ASAN(__sanitizer_start_switch_fiber(&sanitizerSelf_, callerStack_, callerStackSize_));
  WITH_TSAN(__tsan_switch_to_fiber(sanitizerCaller_, 0));
  longjmp(caller_, 1);
}

void Fiber::arrived() {
  WITH_ASAN(__sanitizer_finish_switch_fiber(sanitizerSelf_, &callerStack_, &callerStackSize_));
}

}  // namespace sshts::platform
