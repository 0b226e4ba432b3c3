#pragma once

namespace sshts {

// Something that JavaScript refers to by id. A stale id is an error, never a dangling pointer.
class Handle {
 public:
  virtual ~Handle() = default;
  // The last chance to emit an event. All workers have settled.
  virtual void onSessionEnd() {}
};

}  // namespace sshts
