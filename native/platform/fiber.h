#pragma once

#include <cstddef>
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

  // A thread must have one of these for as long as it has fibers.
  struct ThreadScope {
    ThreadScope();
    ~ThreadScope();
  };

 private:
  // Address space only: a worker touches two or three pages. Key exchange never runs on a fiber.
  static constexpr size_t kStackSize = 256 * 1024;

  // The C++ runtime keeps these per thread; each fiber needs its own.
  struct ExceptionState {
    void* caught = nullptr;
    unsigned uncaught = 0;
  };

  [[noreturn]] void runBodies();
  // resume() without its care for exceptions.
  void switchIn();

  std::function<void()> body_;
  ExceptionState exceptions_;
  // Where the fiber and its caller go on: stack pointers, or the fibers of Windows.
  void* context_ = nullptr;
  void* caller_ = nullptr;
  [[maybe_unused]] char* mapping_ = nullptr;
  // What the sanitizers need to follow a switch.
  [[maybe_unused]] void* sanitizerSelf_ = nullptr;
  [[maybe_unused]] void* sanitizerCaller_ = nullptr;
  [[maybe_unused]] const void* callerStack_ = nullptr;
  [[maybe_unused]] size_t callerStackSize_ = 0;
};

}  // namespace sshts::platform
