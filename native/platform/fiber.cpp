#include "platform/fiber.h"

#include <utility>

#ifdef __GLIBCXX__
#include <cxxabi.h>
using abi::__cxa_get_globals;
#else
// LLVM's runtime has it, but no header declares it.
extern "C" void* __cxa_get_globals();
#endif

namespace sshts::platform {

void Fiber::resume() {
  auto& threadExceptions = *reinterpret_cast<ExceptionState*>(__cxa_get_globals());
  std::swap(threadExceptions, exceptions_);
  switchIn();
  std::swap(threadExceptions, exceptions_);
}

void Fiber::runBodies() {
  for (;;) {
    body_();
    body_ = nullptr;
    suspend();
  }
}

}  // namespace sshts::platform
