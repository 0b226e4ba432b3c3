#pragma once

#include <csetjmp>
#include <functional>

namespace sshts::platform {

// A stack on which one function after another can run and be suspended. It stays on one thread.
class Fiber {
 public:
  Fiber();
  ~Fiber();
  Fiber(const Fiber&) = delete;

  // Sets the function that the next resume() starts. It must not throw.
  void assign(std::function<void()> body) { body_ = std::move(body); }
  // Runs the fiber until it suspends or its function returns.
  void resume();
  // Called on the fiber: returns to the caller of resume().
  void suspend();
  bool finished() const { return !body_; }

 private:
  // The C++ runtime keeps these per thread; each fiber needs its own.
  struct ExceptionState {
    void* caught = nullptr;
    unsigned uncaught = 0;
  };

  static void enter();
  [[noreturn]] void jumpIn();
  void arrived();

  std::function<void()> body_;
  char* mapping_;
  bool entered_ = false;
  jmp_buf context_;
  jmp_buf caller_;
  ExceptionState exceptions_;
  // What the sanitizers need to follow a switch.
  [[maybe_unused]] void* sanitizerSelf_ = nullptr;
  [[maybe_unused]] void* sanitizerCaller_ = nullptr;
  [[maybe_unused]] const void* callerStack_ = nullptr;
  [[maybe_unused]] size_t callerStackSize_ = 0;
};

}  // namespace sshts::platform
