#pragma once

#include <string>
#include <string_view>

namespace sshts {

// A first-in, first-out queue of bytes, kept in one contiguous buffer.
class ByteQueue {
 public:
  size_t size() const { return bytes_.size() - head_; }
  bool empty() const { return size() == 0; }
  std::string_view view() const { return std::string_view(bytes_).substr(head_); }

  void append(std::string_view more) {
    // The buffer is compacted only when at least half of it is consumed, which keeps the cost
    // linear.
    if (head_ >= size()) {
      bytes_.erase(0, head_);
      head_ = 0;
    }
    bytes_.append(more);
  }
  void reserve(size_t length) { bytes_.reserve(length); }
  void consume(size_t length) { head_ += length; }
  // Frees the buffer too.
  void clear() {
    std::string().swap(bytes_);
    head_ = 0;
  }

 private:
  std::string bytes_;
  size_t head_ = 0;
};

}  // namespace sshts
