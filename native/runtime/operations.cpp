#include "runtime/operations.h"

#include <unordered_map>

namespace sshts {
namespace {

// Never destroyed: I/O threads may still look here during exit().
auto& table() {
  static auto* const operations = new std::unordered_map<std::string, Operation>;
  return *operations;
}

}  // namespace

Operations::Operations(std::initializer_list<Operation> operations) {
  for (const Operation& operation : operations) table().emplace(operation.name, operation);
}

const Operation* Operations::find(const std::string& name) {
  const auto found = table().find(name);
  return found == table().end() ? nullptr : &found->second;
}

}  // namespace sshts
