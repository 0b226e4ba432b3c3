#pragma once

#include <libssh/libssh.h>
#include <libssh/sftp.h>

#include <cstdint>
#include <optional>
#include <string_view>

#include "runtime/owned.h"

namespace sshts::seams {

using Buffer = Owned<ssh_buffer_struct, ssh_buffer_free>;

// An empty buffer with room for `capacity` bytes, or null.
Buffer reserveBuffer(uint32_t capacity);

// An SFTP packet without its length. The payload starts with the request id or the version.
struct SftpFrame {
  uint8_t type = 0;
  Buffer payload;

  std::string_view bytes() const;
};

// Carries the I/O of libssh's sftp_* calls, which lets many of them wait at once.
class SftpWire {
 public:
  virtual uint32_t nextRequestId() = 0;
  virtual bool send(uint8_t type, std::string_view payload) = 0;
  // These suspend the worker until the reply arrives. They return nothing if it never will.
  virtual std::optional<SftpFrame> receive(uint32_t id) = 0;
  virtual std::optional<SftpFrame> receiveVersion() = 0;

 protected:
  ~SftpWire() = default;
};

// Parses an ATTRS reply. Returns null if it is malformed.
sftp_attributes parseAttributes(sftp_session sftp, SftpFrame& reply);

sftp_session newSftp(ssh_session session, SftpWire& wire);
void freeSftp(sftp_session sftp);

}  // namespace sshts::seams
