#pragma once

#include <string>

#include "runtime/value.h"

namespace sshts {

// CPU work without a session, for libuv's pool. Null when there is none of that name.
using KeyJob = Value (*)(const Value& arguments);
KeyJob findKeyJob(const std::string& name);

}  // namespace sshts
