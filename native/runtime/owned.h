#pragma once

#include <memory>

namespace sshts {

template <auto Free>
struct FreeWith {
  template <typename T>
  void operator()(T* object) const {
    Free(object);
  }
};

// Owns an object of a C library: Owned<ssh_string_struct, ssh_string_free>.
template <typename T, auto Free>
using Owned = std::unique_ptr<T, FreeWith<Free>>;

// Runs a function when the scope is left, by return or by exception.
template <typename Function>
class AtExit {
 public:
  explicit AtExit(Function function) : function_(std::move(function)) {}
  AtExit(const AtExit&) = delete;
  ~AtExit() { function_(); }

 private:
  Function function_;
};

}  // namespace sshts
