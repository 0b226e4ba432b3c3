#pragma once

#include <libssh/libssh.h>

#include <string>

#include "runtime/value.h"

namespace sshts {

// Keys are never changed once made, so threads can share them.
KeyRef adoptKey(ssh_key key);
KeyRef importPublicKey(const char* type, const char* base64);
std::string publicKeyBase64(const KeyRef& key);
// As `SHA256:…`.
std::string fingerprintOf(ssh_key key);

KeyRef withCertificate(const KeyRef& privateKey, const KeyRef& certificate);

}  // namespace sshts
