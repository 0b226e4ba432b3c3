#pragma once

#include <napi.h>

namespace sshts {

// The class IoThread of lib/addon/binding.ts.
Napi::Function defineIoThread(Napi::Env env);

}  // namespace sshts
