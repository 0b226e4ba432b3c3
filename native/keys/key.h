#pragma once

#include <libssh/libssh.h>

#include <string>

#include "engine/value.h"

namespace sshts {

// Keys are never changed once made, so threads can share them.
KeyRef adoptKey(ssh_key key);
KeyRef importPublicKey(const char* type, const char* base64);
std::string publicKeyBase64(const KeyRef& key);

// CPU work without a session, for libuv's pool. Null when there is none of that name.
using KeyJob = Value (*)(const Value& arguments);
KeyJob findKeyJob(const std::string& name);

}  // namespace sshts
