// For libFuzzer: SCP's lines are taken exactly where they fit the protocol's grammar.
#include <cstdlib>
#include <regex>

#include "scp/records.h"

namespace {

// Nothing for a number beyond 64 bits.
std::optional<int64_t> timeOf(const std::string& text) {
  const long double value = std::stold(text);
  if (std::abs(value) >= 0x1p64L) return std::nullopt;
  return value < 0 || value >= 0x1p63L ? 0 : static_cast<int64_t>(value);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const std::regex entry("[CD][0-7]{1,4} [0-9]{1,15} [^\\0]*");
  static const std::regex times("T(-?[0-9]+) (-?[0-9]+) (-?[0-9]+) (-?[0-9]+)\n");
  // std::regex recurses for each character.
  if (size > 200) return -1;
  const std::string line(reinterpret_cast<const char*>(data), size);
  if (sshts::isScpEntry(line) != std::regex_match(line, entry)) abort();

  std::smatch fields;
  const auto parsed = sshts::parseScpTimes(line);
  bool fits = std::regex_match(line, fields, times);
  for (int field = 1; field <= 4; field++) fits = fits && timeOf(fields[field]);
  if (parsed.has_value() != fits) abort();
  if (fits && (parsed->modified != timeOf(fields[1]) || parsed->accessed != timeOf(fields[3])))
    abort();
  return 0;
}
