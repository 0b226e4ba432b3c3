#pragma once

#include <initializer_list>
#include <string>

#include "runtime/value.h"

namespace sshts {

class Session;

// One call from JavaScript. lib/addon/operations.ts declares the arguments and result of each.
struct Call {
  Session& session;
  Id id;
  const Value& arguments;
  // The operation will emit its own `done` or `fail`, later.
  bool deferred = false;

  const Value& operator[](std::string_view name) const { return arguments[name]; }
};

// Runs as a worker on the session's thread, and may wait. It returns its result or throws.
struct Operation {
  const char* name;
  Value (*run)(Call&);
  // The operation is a request that the server answers without more from us. Only a limited number
  // of these run at once, which bounds their stacks; the rest wait in order.
  bool pipelined = false;
};

// Registers operations by name. Each file of operations defines a static instance.
struct Operations {
  Operations(std::initializer_list<Operation> operations);
  static const Operation* find(const std::string& name);
};

}  // namespace sshts
