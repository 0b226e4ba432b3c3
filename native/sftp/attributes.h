#pragma once

#include <libssh/sftp.h>

#include "runtime/value.h"

namespace sshts {

// Frees `attributes`, and gives them as NativeAttributes of lib/engine/addon.ts.
Value takeAttributes(sftp_attributes attributes);

}  // namespace sshts
