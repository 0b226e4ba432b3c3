#pragma once

#include <string_view>

#include "platform/socket.h"

namespace sshts {

// Reading and writing a non-blocking pipe, socket or device. The worker waits until it is ready.

// Returns the count, 0 at the end.
size_t readStream(const platform::Socket& stream, char* out, size_t length);
void writeStream(const platform::Socket& stream, std::string_view bytes);

}  // namespace sshts
