// For libFuzzer: however a channel's bytes are cut, FrameReader finds the frames that a plain
// reading of the whole finds, and WireReader stays inside each.
#include "sftp/frame_reader.h"

#include <cstdlib>
#include <vector>

#include "runtime/failure.h"
#include "runtime/wire.h"

namespace {

using namespace sshts;

const std::string kRefused = "refused";

std::vector<std::string> readWhole(std::string_view bytes) {
  std::vector<std::string> frames;
  while (bytes.size() >= 5) {
    const uint32_t length = readUint32(bytes.data());
    if (length < 5 || length > kMaxFrameLength) frames.push_back(kRefused);
    if (length < 5 || length > kMaxFrameLength || length > bytes.size() - 4) break;
    frames.emplace_back(bytes.substr(4, length));
    bytes.remove_prefix(4 + length);
  }
  return frames;
}

std::vector<std::string> readInPieces(std::string_view bytes, size_t pieceLength) {
  std::vector<std::string> frames;
  FrameReader reader;
  try {
    for (size_t at = 0; at < bytes.size(); at += pieceLength) {
      for (std::string_view piece = bytes.substr(at, pieceLength); !piece.empty();) {
        if (const auto frame = reader.next(piece))
          frames.push_back(static_cast<char>(frame->type) + std::string(frame->bytes()));
      }
    }
  } catch (const Failure&) {
    frames.push_back(kRefused);
  }
  return frames;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size == 0) return 0;
  const std::string_view bytes(reinterpret_cast<const char*>(data) + 1, size - 1);
  if (readInPieces(bytes, data[0] + 1) != readWhole(bytes)) abort();
  size_t total = 0;
  for (WireReader reader(bytes); reader.ok();) total += std::string(reader.string()).size();
  if (total > bytes.size()) abort();
  return 0;
}
