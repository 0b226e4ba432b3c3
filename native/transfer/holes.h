#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace sshts {

// The leading part of some bytes that is either all data, or all whole pages of zeros.
struct Run {
  size_t length;
  bool isHole;
};

// `offset` is where `bytes` are in the file, because file systems keep holes in whole pages.
inline Run firstRun(std::string_view bytes, int64_t offset) {
  constexpr size_t kPage = 4096;
  static constexpr char kZeros[kPage] = {};
  Run run{0, false};
  while (run.length < bytes.size()) {
    const size_t length =
        std::min<uint64_t>(kPage - (offset + run.length) % kPage, bytes.size() - run.length);
    const bool isHole = std::memcmp(bytes.data() + run.length, kZeros, length) == 0;
    if (run.length > 0 && isHole != run.isHole) break;
    run = {run.length + length, isHole};
  }
  return run;
}

}  // namespace sshts
