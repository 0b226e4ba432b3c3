#pragma once

#include <string>

namespace sshts {

// Why an operation failed. Workers throw it; lib/addon/failures.ts turns it into an SshError.
struct Failure {
  std::string code;
  std::string message;
  // An errno, an SFTP status or a channel's reason code, as `code` says.
  int status = 0;
};

// A failed system call. lib/ names the errno as Node does.
inline Failure systemFailure(const char* call, int error) { return {"SYSTEM", call, error}; }

}  // namespace sshts
