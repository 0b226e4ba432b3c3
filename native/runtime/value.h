#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "platform/file.h"
#include "runtime/failure.h"

struct ssh_key_struct;

namespace sshts {

class Value;
using List = std::vector<Value>;
using Record = std::vector<std::pair<std::string, Value>>;
using KeyRef = std::shared_ptr<ssh_key_struct>;
using FileRef = std::shared_ptr<platform::File>;
using FolderRef = std::shared_ptr<platform::Folder>;
using SocketRef = std::shared_ptr<platform::Socket>;
using Id = int64_t;

// Becomes a Buffer, where a plain std::string becomes a string.
struct Bytes {
  std::string data;
};

// A JavaScript value, copied so that any thread may hold it. The accessors throw on a wrong type.
class Value {
 public:
  Value() = default;
  Value(bool value) : data(value) {}
  template <typename Number>
    requires std::is_arithmetic_v<Number>
  Value(Number value) : data(static_cast<double>(value)) {}
  Value(const char* value) {
    if (value) data = std::string(value);
  }
  Value(std::string value) : data(std::move(value)) {}
  Value(Bytes value) : data(std::move(value)) {}
  Value(List value) : data(std::move(value)) {}
  Value(Record value) : data(std::move(value)) {}
  Value(KeyRef value) : data(std::move(value)) {}
  Value(FileRef value) : data(std::move(value)) {}
  Value(FolderRef value) : data(std::move(value)) {}
  Value(SocketRef value) : data(std::move(value)) {}

  template <typename T>
  const T& as() const {
    const T* value = std::get_if<T>(&data);
    if (!value) throw wrongType();
    return *value;
  }

  bool isNull() const { return std::holds_alternative<std::monostate>(data); }
  bool flag() const { return !isNull() && as<bool>(); }
  const List& list() const { return as<List>(); }
  const KeyRef& key() const { return as<KeyRef>(); }

  int64_t integer() const {
    const double number = as<double>();
    if (!(number >= -0x1p53 && number <= 0x1p53)) throw wrongType();
    return static_cast<int64_t>(number);
  }
  int64_t integerOr(int64_t fallback) const { return isNull() ? fallback : integer(); }

  // The bytes of a string or a Buffer.
  const std::string& bytes() const {
    const auto* buffer = std::get_if<Bytes>(&data);
    return buffer ? buffer->data : as<std::string>();
  }

  // The text as a C string. It throws on a NUL inside, which would silently cut it short.
  const char* text() const {
    if (bytes().find('\0') != std::string::npos) throw wrongType();
    return bytes().c_str();
  }

  // A field of a record; null where it has none.
  const Value& operator[](std::string_view name) const {
    static const Value* const null = new Value;
    for (const auto& [field, value] : as<Record>()) {
      if (field == name) return value;
    }
    return *null;
  }

  std::variant<std::monostate, bool, double, std::string, Bytes, List, Record, KeyRef, FileRef,
               FolderRef, SocketRef>
      data;

 private:
  static Failure wrongType() { return {"INTERNAL", "the addon was given a wrong argument"}; }
};

inline Value describe(const Failure& failure) {
  return Record{{"code", failure.code}, {"message", failure.message}, {"status", failure.status}};
}

}  // namespace sshts
