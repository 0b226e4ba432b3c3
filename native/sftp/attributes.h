#pragma once

#include <libssh/sftp.h>

#include "runtime/value.h"

namespace sshts {

// Frees `attributes`, and returns them as NativeAttributes of lib/addon/operations.ts.
Value takeAttributes(sftp_attributes attributes);

}  // namespace sshts
