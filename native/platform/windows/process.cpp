#include "platform/process.h"

#include <thread>

#include "platform/windows/common.h"

namespace sshts::platform {

void neverUnload() {
  HMODULE addon;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS,
                     reinterpret_cast<LPCWSTR>(neverUnload), &addon);
}

void startThread(const char*, std::function<void()> body) {
  try {
    std::thread(std::move(body)).detach();
  } catch (const std::system_error&) {
    throw systemFailure("CreateThread", EAGAIN);
  }
}

void pinThread(int cpu) {
  if (cpu < 64 && SetThreadAffinityMask(GetCurrentThread(), DWORD_PTR{1} << cpu)) return;
  throw Failure{"UNSUPPORTED", "this process cannot run on CPU " + std::to_string(cpu)};
}

bool hasAesInstructions() { return __builtin_cpu_supports("aes"); }

// The limit of the C runtime that Node's descriptors come from.
int64_t openFileLimit() { return 2048; }

// Windows has SSPI in place of GSSAPI.
void* findGssapiFunction(const char*) { return nullptr; }

}  // namespace sshts::platform
