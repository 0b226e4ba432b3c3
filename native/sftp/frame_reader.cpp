#include "sftp/frame_reader.h"

#include <cerrno>
#include <utility>

#include "runtime/failure.h"
#include "runtime/wire.h"

namespace sshts {
namespace {

// The length and the type.
constexpr size_t kHeaderLength = 5;
// The type, and a request id or a version.
constexpr uint32_t kMinFrameLength = 5;

std::string_view take(std::string_view& input, size_t most) {
  const std::string_view taken = input.substr(0, most);
  input.remove_prefix(taken.size());
  return taken;
}

}  // namespace

std::optional<seams::SftpFrame> FrameReader::next(std::string_view& input) {
  if (!frame_.payload) {
    header_ += take(input, kHeaderLength - header_.size());
    if (header_.size() < kHeaderLength) return std::nullopt;
    const uint32_t length = readUint32(header_.data());
    if (length < kMinFrameLength || length > kMaxFrameLength) {
      throw Failure{"PROTOCOL_ERROR", "the server sent an SFTP packet of " +
                                          std::to_string(length) + " bytes; the limit is " +
                                          std::to_string(kMaxFrameLength)};
    }
    missing_ = length - 1;
    frame_ = {static_cast<uint8_t>(header_.back()), seams::reserveBuffer(missing_)};
    if (!frame_.payload) throw systemFailure("malloc", ENOMEM);
    header_.clear();
  }
  const std::string_view part = take(input, missing_);
  if (!part.empty()) ssh_buffer_add_data(frame_.payload.get(), part.data(), part.size());
  missing_ -= part.size();
  if (missing_ > 0) return std::nullopt;
  return std::exchange(frame_, {});
}

}  // namespace sshts
