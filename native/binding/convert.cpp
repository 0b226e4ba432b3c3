#include "binding/convert.h"

namespace sshts {
namespace {

constexpr napi_type_tag kExternalTag{0x6c69627373682d74, 0x732d6b6579000002};
constexpr int kMaxDepth = 8;

Value fromExternal(const Value& held) {
  // A socket is for one operation, and must close with that, not when its holder is collected.
  const auto* socket = std::get_if<SocketRef>(&held.data);
  return socket ? Value(std::make_shared<platform::Socket>(std::move(**socket))) : held;
}

Napi::Array ownNames(Napi::Object object) {
  constexpr auto kFilter =
      static_cast<napi_key_filter>(napi_key_enumerable | napi_key_skip_symbols);
  napi_value names;
  if (napi_get_all_property_names(object.Env(), object, napi_key_own_only, kFilter,
                                  napi_key_numbers_to_strings, &names) != napi_ok) {
    throw Napi::Error::New(object.Env());
  }
  return {object.Env(), names};
}

Value convert(Napi::Value value, int depth);

Value convertObject(Napi::Object object, int depth) {
  if (depth > kMaxDepth) throw Failure{"INTERNAL", "an argument is nested too deeply"};
  if (object.IsTypedArray()) {
    const auto bytes = object.As<Napi::Uint8Array>();
    if (bytes.ByteLength() == 0) return Bytes{};
    return Bytes{{reinterpret_cast<const char*>(bytes.Data()), bytes.ByteLength()}};
  }
  if (object.IsArray()) {
    const auto array = object.As<Napi::Array>();
    List list;
    for (uint32_t i = 0; i < array.Length(); i++) list.push_back(convert(array.Get(i), depth + 1));
    return list;
  }
  const Napi::Array names = ownNames(object);
  const uint32_t count = names.Length();
  Record record;
  record.reserve(count);
  for (uint32_t i = 0; i < count; i++) {
    const Napi::Value name = names.Get(i);
    record.emplace_back(name.As<Napi::String>().Utf8Value(), convert(object.Get(name), depth + 1));
  }
  if (record.size() == 1 && record[0].first == "descriptor") {
    return std::make_shared<platform::File>(platform::File::duplicate(record[0].second.integer()));
  }
  return record;
}

Value convert(Napi::Value value, int depth) {
  switch (value.Type()) {
    case napi_undefined:
    case napi_null:
      return {};
    case napi_boolean:
      return value.As<Napi::Boolean>().Value();
    case napi_number:
      return value.As<Napi::Number>().DoubleValue();
    case napi_string:
      return value.As<Napi::String>().Utf8Value();
    case napi_object:
      return convertObject(value.As<Napi::Object>(), depth);
    case napi_external:
      if (const auto held = value.As<Napi::External<Value>>(); held.CheckTypeTag(&kExternalTag)) {
        return fromExternal(*held.Data());
      }
      [[fallthrough]];
    default:
      throw Failure{"INTERNAL", "the addon cannot take a value of this type"};
  }
}

struct ToJs {
  Napi::Env env;

  Napi::Value operator()(std::monostate) const { return env.Undefined(); }
  Napi::Value operator()(bool value) const { return Napi::Boolean::New(env, value); }
  Napi::Value operator()(double value) const { return Napi::Number::New(env, value); }
  Napi::Value operator()(const std::string& value) const { return Napi::String::New(env, value); }
  Napi::Value operator()(const Bytes& value) const {
    return Napi::Buffer<char>::Copy(env, value.data.data(), value.data.size());
  }
  Napi::Value operator()(const List& list) const {
    auto array = Napi::Array::New(env, list.size());
    for (uint32_t i = 0; i < list.size(); i++) array.Set(i, toJs(env, list[i]));
    return array;
  }
  Napi::Value operator()(const Record& record) const {
    auto object = Napi::Object::New(env);
    for (const auto& [name, value] : record) object.Set(name, toJs(env, value));
    return object;
  }
  // A key, a file, a folder or a socket stays in the addon, and JavaScript only holds it.
  template <typename Object>
  Napi::Value operator()(const std::shared_ptr<Object>& object) const {
    const auto external = Napi::External<Value>::New(env, new Value(object),
                                                     [](Napi::Env, Value* held) { delete held; });
    external.TypeTag(&kExternalTag);
    return external;
  }
};

// Below this a copy costs less than a finaliser.
constexpr size_t kHandOverFrom = 32 << 10;

// A channel's large chunks become Buffers without a copy.
Napi::Value valueOf(Napi::Env env, Event& event) {
  auto* bytes = std::get_if<Bytes>(&event.value.data);
  if (!bytes || bytes->data.size() < kHandOverFrom || std::string_view(event.kind) != "data") {
    return toJs(env, event.value);
  }
  auto* chunk = new std::string(std::move(bytes->data));
  const auto release = [](Napi::Env, char*, std::string* unused) { delete unused; };
  return Napi::Buffer<char>::NewOrCopy(env, chunk->data(), chunk->size(), release, chunk);
}

}  // namespace

Value fromJs(Napi::Value value) { return convert(value, 0); }

Napi::Value toJs(Napi::Env env, const Value& value) { return std::visit(ToJs{env}, value.data); }

Napi::Array eventsToJs(Napi::Env env, std::vector<Event>& events) {
  auto flat = Napi::Array::New(env, events.size() * 3);
  uint32_t index = 0;
  for (Event& event : events) {
    flat.Set(index++, static_cast<double>(event.id));
    flat.Set(index++, event.kind);
    flat.Set(index++, valueOf(env, event));
  }
  return flat;
}

}  // namespace sshts
