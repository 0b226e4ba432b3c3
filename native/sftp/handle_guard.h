#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "seams/sftp.h"

namespace sshts {

// The status of a request that was not sent, because its handle names two files. No server sends
// this number, and lib/addon/failures.ts turns it into AMBIGUOUS_HANDLE.
constexpr uint32_t kAmbiguousHandleStatus = 0x7fff0001;

// Keeps requests from the wrong file where a server, such as Erlang's, gives a new file the handle
// of one that is still open. All requests on such a handle fail.
//
// The old file's requests would reach the new one from the moment of its open, before we could
// know. So no other request follows an open until that is answered. Opens go out together, which
// keeps a tree of files pipelined.
class HandleGuard {
 public:
  using Transmit = std::function<void(uint8_t type, std::string_view payload)>;
  explicit HandleGuard(Transmit transmit) : transmit_(std::move(transmit)) {}

  // Turns the guard off, for a server that never reuses an open handle. Call it before the first
  // open.
  void trustServer() { isTrusted_ = true; }
  // The payload starts with the request's id.
  void send(uint8_t type, std::string_view payload);
  // Sees each reply before anybody else does, and may replace it.
  void onReply(seams::SftpFrame& reply);

 private:
  struct Uses {
    int files = 0;
    bool isAmbiguous = false;
  };

  void pass(uint8_t type, std::string_view payload);
  void passWaiting();

  const Transmit transmit_;
  bool isTrusted_ = false;
  std::unordered_map<std::string, Uses> handles_;
  // The ids of the opens that are unanswered, and of the requests that were held back.
  std::unordered_set<uint32_t> opening_, refused_;
  std::vector<std::pair<uint8_t, std::string>> waiting_;
};

}  // namespace sshts
