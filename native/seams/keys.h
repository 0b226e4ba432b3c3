#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace sshts::seams {

// The key derivation of OpenSSH's private key files. Empty when a parameter is out of its range.
std::string bcryptKey(std::string_view passphrase, std::string_view salt, uint32_t rounds,
                      size_t length);

}  // namespace sshts::seams
