#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace sshts {

// Whether a line is a well-formed "C0644 12 name" or "D0755 0 name". libssh would accept any text
// that starts with these letters.
bool isScpEntry(const std::string& line);

struct ScpTimes {
  int64_t modified;
  int64_t accessed;
};

// Parses a line of times such as "T1700000000 0 1700000000 0", which libssh takes for an error.
std::optional<ScpTimes> parseScpTimes(std::string_view line);

}  // namespace sshts
