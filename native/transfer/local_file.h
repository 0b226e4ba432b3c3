#pragma once

#include <string_view>

#include "engine/value.h"

namespace sshts {

// The local end of a transfer. A pipe or device has no offsets, and its worker waits for it.
class LocalFile {
 public:
  LocalFile(DescriptorRef descriptor, bool sequential)
      : descriptor_(std::move(descriptor)), sequential_(sequential) {}

  bool isSequential() const { return sequential_; }
  // Gives the count, 0 at the end.
  size_t read(char* out, size_t length, int64_t offset) const;
  void write(std::string_view bytes, int64_t offset) const;

 private:
  void waitUntilReady(short event) const;

  const DescriptorRef descriptor_;
  const bool sequential_;
};

}  // namespace sshts
