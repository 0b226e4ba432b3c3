#include "scp/records.h"

#include <algorithm>
#include <charconv>
#include <cstdio>

namespace sshts {
namespace {

// Takes a number and the character after it. Servers write a time before 1970 with a sign, or as
// an unsigned number that has wrapped; it becomes 0, as OpenSSH sends it.
std::optional<int64_t> takeTime(std::string_view& text, char after) {
  const bool isNegative = text.starts_with('-');
  uint64_t value;
  const char* const end = text.data() + text.size();
  const auto [next, error] = std::from_chars(text.data() + isNegative, end, value);
  if (error != std::errc{} || next == end || *next != after) return std::nullopt;
  text = {next + 1, end};
  return isNegative ? 0 : std::max<int64_t>(value, 0);
}

}  // namespace

bool isScpEntry(const std::string& line) {
  int sizeStart = 0, sizeEnd = 0;
  std::sscanf(line.c_str(), "%*1[CD]%*4[0-7]%*1[ ]%n%*15[0-9]%n", &sizeStart, &sizeEnd);
  return sizeEnd > sizeStart && line[sizeEnd] == ' ' && line.find('\0') == std::string::npos;
}

std::optional<ScpTimes> parseScpTimes(std::string_view line) {
  if (!line.starts_with('T')) return std::nullopt;
  line.remove_prefix(1);
  // Each is followed by its microseconds.
  const auto modified = takeTime(line, ' ');
  if (!modified || !takeTime(line, ' ')) return std::nullopt;
  const auto accessed = takeTime(line, ' ');
  if (!accessed || !takeTime(line, '\n') || !line.empty()) return std::nullopt;
  return ScpTimes{*modified, *accessed};
}

}  // namespace sshts
