#pragma once

// What the files of this folder share. linux.cpp and darwin.cpp each define the functions.

#include <cerrno>
#include <string>

#include "runtime/failure.h"

namespace sshts::platform {

// Returns the result of a system call, or throws its errno.
template <typename Result>
Result checked(const char* call, Result result) {
  if (result < 0) throw systemFailure(call, errno);
  return result;
}

// These return a non-blocking descriptor that is closed on exec, or -1.
int newSocket(int family);
int acceptSocket(int listener);
// As socketpair(), with such descriptors.
int newSocketPair(int ends[2]);

// The flag of open() for a folder that is only searched, and may be unreadable.
extern const int kSearchOnly;
int renameToVacantName(const char* from, const char* to);
void nameThisThread(const char* name);

}  // namespace sshts::platform
