#include "platform/fiber.h"

#include "platform/windows/common.h"

namespace sshts::platform {

Fiber::ThreadScope::ThreadScope() {
  check("CreateFiber", ConvertThreadToFiberEx(nullptr, FIBER_FLAG_FLOAT_SWITCH));
}

Fiber::ThreadScope::~ThreadScope() { ConvertFiberToThread(); }

Fiber::Fiber() {
  const LPFIBER_START_ROUTINE enter = [](void* self) { static_cast<Fiber*>(self)->runBodies(); };
  context_ = CreateFiberEx(0, kStackSize, FIBER_FLAG_FLOAT_SWITCH, enter, this);
  check("CreateFiber", context_);
}

Fiber::~Fiber() { DeleteFiber(context_); }

void Fiber::switchIn() {
// GCC takes the thread's own block, which this macro reads at offset 0x20 of a segment, for null.
#pragma GCC diagnostic ignored "-Warray-bounds"
  caller_ = GetCurrentFiber();
  SwitchToFiber(context_);
}

void Fiber::suspend() { SwitchToFiber(caller_); }

}  // namespace sshts::platform
