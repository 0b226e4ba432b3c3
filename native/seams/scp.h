#pragma once

#include <libssh/libssh.h>

#include <cstddef>
#include <string_view>

namespace sshts::seams {

// Stands in for the channel of libssh's ssh_scp_* calls, whose ssh_channel_* calls CMakeLists.txt
// renames. Its methods suspend the worker, and never throw.
class ScpWire {
 public:
  // Runs our command, not libssh's, which knows no -p, no -- and no wildcards.
  virtual bool execute() = 0;
  // Reads at least one byte, or returns SSH_ERROR. libssh would take a plain EOF for an
  // acknowledgement.
  virtual int read(char* out, size_t length) = 0;
  virtual bool write(std::string_view bytes) = 0;
  virtual bool atEnd() const = 0;

 protected:
  ~ScpWire() = default;
};

// ssh_scp_init() over `wire`.
int initScp(ssh_scp scp, ScpWire& wire);
// Reads an acknowledgement: 0, or 1 for a warning, or anything else for a failure.
int readScpAnswer(ssh_scp scp);

}  // namespace sshts::seams
