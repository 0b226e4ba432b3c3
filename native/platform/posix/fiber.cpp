// Fibers by a stack switch of our own, because musl has no ucontext and macOS has deprecated it.
#include "platform/fiber.h"

#include <sys/mman.h>

#include <cerrno>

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

// Pushes the registers that a call must preserve, stores the stack pointer in `from`, and returns
// on the stack `to`. A new fiber's first function gets `argument`.
extern "C" void switchStack(void* argument, void** from, void* to) asm("sshts_switch_stack");

#ifdef __APPLE__
#define BEGIN_SWITCH ".text\n.p2align 4\n.private_extern sshts_switch_stack\nsshts_switch_stack:\n"
#else
#define BEGIN_SWITCH                                                           \
  ".text\n.p2align 4\n.globl sshts_switch_stack\n.hidden sshts_switch_stack\n" \
  ".type sshts_switch_stack, %function\nsshts_switch_stack:\n"
#endif

#if defined(__x86_64__)
asm(BEGIN_SWITCH R"(
  push %rbx
  push %rbp
  push %r12
  push %r13
  push %r14
  push %r15
  mov %rsp, (%rsi)
  mov %rdx, %rsp
  pop %r15
  pop %r14
  pop %r13
  pop %r12
  pop %rbp
  pop %rbx
  ret
)");
// Six registers, where to go on, and the null return address that ends a backtrace.
constexpr int kFrameWords = 8, kResumeWord = 6;
#elif defined(__aarch64__)
asm(BEGIN_SWITCH R"(
  stp x30, x29, [sp, #-160]!
  stp x19, x20, [sp, #16]
  stp x21, x22, [sp, #32]
  stp x23, x24, [sp, #48]
  stp x25, x26, [sp, #64]
  stp x27, x28, [sp, #80]
  stp d8, d9, [sp, #96]
  stp d10, d11, [sp, #112]
  stp d12, d13, [sp, #128]
  stp d14, d15, [sp, #144]
  mov x3, sp
  str x3, [x1]
  mov sp, x2
  ldp x19, x20, [sp, #16]
  ldp x21, x22, [sp, #32]
  ldp x23, x24, [sp, #48]
  ldp x25, x26, [sp, #64]
  ldp x27, x28, [sp, #80]
  ldp d8, d9, [sp, #96]
  ldp d10, d11, [sp, #112]
  ldp d12, d13, [sp, #128]
  ldp d14, d15, [sp, #144]
  ldp x3, x29, [sp], #160
  mov x30, xzr
  ret x3
)");
// The link register is left null, which ends a new fiber's backtrace. Any call may change it.
constexpr int kFrameWords = 20, kResumeWord = 0;
#else
#error "the addon runs on x64 and arm64 only"
#endif

namespace sshts::platform {

constexpr size_t kGuardSize = 64 * 1024;

Fiber::ThreadScope::ThreadScope() = default;
Fiber::ThreadScope::~ThreadScope() = default;

Fiber::Fiber() {
  void* mapping = mmap(nullptr, kGuardSize + kStackSize, PROT_NONE,
                       MAP_PRIVATE | MAP_ANON | MAP_NORESERVE, -1, 0);
  if (mapping == MAP_FAILED) throw systemFailure("mmap", errno);
  mapping_ = static_cast<char*>(mapping);
  if (mprotect(mapping_ + kGuardSize, kStackSize, PROT_READ | PROT_WRITE) < 0) {
    munmap(mapping_, kGuardSize + kStackSize);
    throw systemFailure("mprotect", ENOMEM);
  }
  void (*const enter)(Fiber*) = [](Fiber* self) {
    WITH_ASAN(
        __sanitizer_finish_switch_fiber(nullptr, &self->callerStack_, &self->callerStackSize_));
    self->runBodies();
  };
  void** frame = reinterpret_cast<void**>(mapping_ + kGuardSize + kStackSize) - kFrameWords;
  frame[kResumeWord] = reinterpret_cast<void*>(enter);
  context_ = frame;
  WITH_TSAN(sanitizerSelf_ = __tsan_create_fiber(0));
}

Fiber::~Fiber() {
  WITH_TSAN(__tsan_destroy_fiber(sanitizerSelf_));
  WITH_ASAN(__asan_unpoison_memory_region(mapping_ + kGuardSize, kStackSize));
  munmap(mapping_, kGuardSize + kStackSize);
}

void Fiber::switchIn() {
  WITH_ASAN(__sanitizer_start_switch_fiber(&sanitizerCaller_, mapping_ + kGuardSize, kStackSize));
  WITH_TSAN(sanitizerCaller_ = __tsan_get_current_fiber());
  WITH_TSAN(__tsan_switch_to_fiber(sanitizerSelf_, 0));
  switchStack(this, &caller_, context_);
  WITH_ASAN(__sanitizer_finish_switch_fiber(sanitizerCaller_, nullptr, nullptr));
}

void Fiber::suspend() {
  WITH_ASAN(__sanitizer_start_switch_fiber(&sanitizerSelf_, callerStack_, callerStackSize_));
  WITH_TSAN(__tsan_switch_to_fiber(sanitizerCaller_, 0));
  switchStack(nullptr, &context_, caller_);
  WITH_ASAN(__sanitizer_finish_switch_fiber(sanitizerSelf_, &callerStack_, &callerStackSize_));
}

}  // namespace sshts::platform
