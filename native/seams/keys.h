#pragma once

#include <libssh/libssh.h>

#include <cstdint>
#include <string>
#include <string_view>

namespace sshts::seams {

// The key derivation of OpenSSH's private key files. Empty when a parameter is out of its range.
std::string bcryptKey(std::string_view passphrase, std::string_view salt, uint32_t rounds,
                      size_t length);

// Checks a signature in SSH's wire form, such as an authority's on a certificate.
bool verifies(ssh_key key, std::string_view data, std::string_view signature);

// libssh imports an ECDSA key unchecked, and crashes when it exports one whose number is too large.
bool isSafeToExport(ssh_key privateKey);

}  // namespace sshts::seams
