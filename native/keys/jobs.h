#pragma once

#include <string>

#include "runtime/value.h"

namespace sshts {

// Work on keys, which needs no session and runs on libuv's pool. The lookup returns null for an
// unknown name.
using KeyJob = Value (*)(const Value& arguments);
KeyJob findKeyJob(const std::string& name);

}  // namespace sshts
