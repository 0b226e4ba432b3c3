#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace sshts {

inline uint32_t readUint32(const char* bytes) {
  uint32_t value = 0;
  for (int i = 0; i < 4; i++) value = value << 8 | static_cast<uint8_t>(bytes[i]);
  return value;
}

// Writes the data types of RFC 4251, for messages that libssh has no call for.
class WireWriter {
 public:
  WireWriter& byte(uint8_t value) {
    out_ += static_cast<char>(value);
    return *this;
  }
  WireWriter& uint32(uint32_t value) {
    for (int shift = 24; shift >= 0; shift -= 8) byte(value >> shift);
    return *this;
  }
  WireWriter& raw(std::string_view bytes) {
    out_ += bytes;
    return *this;
  }
  WireWriter& string(std::string_view bytes) { return uint32(bytes.size()).raw(bytes); }
  operator std::string_view() const { return out_; }

 private:
  std::string out_;
};

// Reads the data types of RFC 4251. Past the end it returns zeros and empty strings, and ok() turns
// false.
class WireReader {
 public:
  explicit WireReader(std::string_view bytes) : rest_(bytes) {}
  uint32_t uint32() {
    const std::string_view bytes = take(4);
    return ok_ ? readUint32(bytes.data()) : 0;
  }
  std::string_view string() { return take(uint32()); }
  bool ok() const { return ok_; }

 private:
  std::string_view take(size_t length) {
    ok_ = ok_ && length <= rest_.size();
    if (!ok_) return {};
    const std::string_view taken = rest_.substr(0, length);
    rest_.remove_prefix(length);
    return taken;
  }

  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace sshts
