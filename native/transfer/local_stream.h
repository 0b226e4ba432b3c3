#pragma once

#include <string_view>

namespace sshts {

// Reading and writing a non-blocking pipe, socket or device. The worker waits until it is ready.

// Returns the count, 0 at the end.
size_t readStream(int descriptor, char* out, size_t length);
void writeStream(int descriptor, std::string_view bytes);

}  // namespace sshts
