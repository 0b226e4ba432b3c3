#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "seams/sftp.h"

namespace sshts {

// The most that one read or write asks for, whatever the server allows.
constexpr uint32_t kMaxRequestLength = 1 << 20;
constexpr uint32_t kMaxFrameLength = 4 << 20;

// Cuts a channel's bytes into SFTP frames.
class FrameReader {
 public:
  // Takes bytes from the front of `input`, and returns a frame when they complete one. Throws a
  // Failure on a length that no frame can have.
  std::optional<seams::SftpFrame> next(std::string_view& input);

 private:
  std::string header_;
  seams::SftpFrame frame_;
  size_t missing_ = 0;
};

}  // namespace sshts
