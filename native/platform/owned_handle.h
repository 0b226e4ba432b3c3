#pragma once

#include <utility>

namespace sshts::platform {

// Owns one of the system's handles. `Kind` names its Type, the value kNone, and how to close() it.
template <typename Kind>
class OwnedHandle {
 public:
  using Type = typename Kind::Type;

  explicit OwnedHandle(Type handle = Kind::kNone) : handle_(handle) {}
  OwnedHandle(OwnedHandle&& other) noexcept : handle_(other.release()) {}
  OwnedHandle& operator=(OwnedHandle&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~OwnedHandle() {
    if (isOpen()) Kind::close(handle_);
  }

  bool isOpen() const { return handle_ != Kind::kNone; }
  Type get() const { return handle_; }
  Type release() { return std::exchange(handle_, Kind::kNone); }

 private:
  Type handle_;
};

}  // namespace sshts::platform
