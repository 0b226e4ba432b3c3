#pragma once

#include <napi.h>

#include "runtime/mailbox.h"
#include "runtime/value.h"

namespace sshts {

// Copies, so that JavaScript may change or detach its buffers as soon as the call returns.
// `{ descriptor: n }` becomes a duplicate of that descriptor of Node's.
Value fromJs(Napi::Value value);
Napi::Value toJs(Napi::Env env, const Value& value);
// Converts events to one flat array of the id, kind and value of each. It may move their bytes.
Napi::Array eventsToJs(Napi::Env env, std::vector<Event>& events);

}  // namespace sshts
