#pragma once

// libssh's private headers, for this folder only. They define macros such as malloc's and MIN.

#include <string_view>

// clang-format off
#include "config.h"
extern "C" {
#include <libssh/priv.h>
#include <libssh/buffer.h>
#include <libssh/channels.h>
#include <libssh/crypto.h>
#include <libssh/messages.h>
#include <libssh/misc.h>
#include <libssh/pki.h>
#include <libssh/pki_priv.h>
#include <libssh/session.h>
#include <libssh/sftp.h>
#include <libssh/sftp_priv.h>
#include <libssh/socket.h>
#include <libssh/ssh2.h>
#include <libssh/token.h>
}
// clang-format on

static_assert(LIBSSH_VERSION_MAJOR == 0 && LIBSSH_VERSION_MINOR == 12,
              "native/seams relies on the internals of libssh 0.12: check each seam, then move on");

namespace sshts::seams {

inline std::string_view contents(ssh_buffer buffer) {
  return {static_cast<const char*>(ssh_buffer_get(buffer)), ssh_buffer_get_len(buffer)};
}

inline std::string_view contents(ssh_string string) {
  return {static_cast<const char*>(ssh_string_data(string)), ssh_string_len(string)};
}

}  // namespace sshts::seams

// On Windows, libssh makes macros of these two, which would rename our methods.
#undef read
#undef write
