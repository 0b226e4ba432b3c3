#pragma once

#include <string>

#include "runtime/value.h"

namespace sshts {

// Calls on local files that Node.js lacks, which run on libuv's pool. The lookup returns null for
// an unknown name.
using FileJob = Value (*)(const Value& arguments);
FileJob findFileJob(const std::string& name);

}  // namespace sshts
