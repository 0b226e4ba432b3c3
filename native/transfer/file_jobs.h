#pragma once

#include <string>

#include "runtime/value.h"

namespace sshts {

// Calls on local files that Node lacks, for libuv's pool. Null when there is none of that name.
using FileJob = Value (*)(const Value& arguments);
FileJob findFileJob(const std::string& name);

}  // namespace sshts
