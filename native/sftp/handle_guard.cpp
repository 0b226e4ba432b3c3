#include "sftp/handle_guard.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "runtime/failure.h"
#include "runtime/wire.h"

namespace sshts {
namespace {

bool opensHandle(uint8_t type) { return type == SSH_FXP_OPEN || type == SSH_FXP_OPENDIR; }

bool namesHandle(uint8_t type) {
  return type == SSH_FXP_CLOSE || type == SSH_FXP_READ || type == SSH_FXP_WRITE ||
         type == SSH_FXP_FSTAT || type == SSH_FXP_FSETSTAT || type == SSH_FXP_READDIR;
}

seams::SftpFrame refusalOf(uint32_t id) {
  WireWriter status;
  const std::string_view bytes =
      status.uint32(id).uint32(kAmbiguousHandleStatus).uint32(0).uint32(0);
  seams::SftpFrame frame{SSH_FXP_STATUS, seams::reserveBuffer(bytes.size())};
  if (!frame.payload) throw systemFailure("malloc", ENOMEM);
  ssh_buffer_add_data(frame.payload.get(), bytes.data(), bytes.size());
  return frame;
}

}  // namespace

void HandleGuard::send(uint8_t type, std::string_view payload) {
  if (isTrusted_) return transmit_(type, payload);
  if (opening_.empty() || (opensHandle(type) && waiting_.empty())) return pass(type, payload);
  waiting_.emplace_back(type, payload);
}

void HandleGuard::pass(uint8_t type, std::string_view payload) {
  WireReader reader(payload);
  const uint32_t id = reader.uint32();
  if (opensHandle(type)) opening_.insert(id);
  const auto found =
      namesHandle(type) ? handles_.find(std::string(reader.string())) : handles_.end();
  if (found == handles_.end()) return transmit_(type, payload);

  const bool isAmbiguous = found->second.isAmbiguous;
  if (isAmbiguous) refused_.insert(id);
  if (type == SSH_FXP_CLOSE && --found->second.files == 0) handles_.erase(found);
  if (!isAmbiguous || type == SSH_FXP_CLOSE) return transmit_(type, payload);
  // A harmless request is sent in its place, so that the refusal arrives in order, like any reply.
  transmit_(SSH_FXP_REALPATH, WireWriter().uint32(id).string("."));
}

void HandleGuard::onReply(seams::SftpFrame& reply) {
  WireReader reader(reply.bytes());
  const uint32_t id = reader.uint32();
  if (refused_.erase(id)) reply = refusalOf(id);
  if (!opening_.erase(id)) return;
  if (reply.type == SSH_FXP_HANDLE) {
    Uses& uses = handles_[std::string(reader.string())];
    uses.isAmbiguous |= ++uses.files > 1;
  }
  if (opening_.empty()) passWaiting();
}

void HandleGuard::passWaiting() {
  auto requests = std::exchange(waiting_, {});
  std::ranges::stable_partition(requests,
                                [](const auto& each) { return !opensHandle(each.first); });
  for (const auto& [type, payload] : requests) pass(type, payload);
}

}  // namespace sshts
