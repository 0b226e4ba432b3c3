#pragma once

#include "engine/descriptor.h"
#include "engine/value.h"

namespace sshts {

// Resolves and connects from a worker. `options` is DialOptions of lib/engine/addon.ts.
Descriptor dial(const Value& options);

}  // namespace sshts
