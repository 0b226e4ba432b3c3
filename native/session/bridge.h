#pragma once

#include "runtime/byte_queue.h"
#include "runtime/handle.h"
#include "runtime/operations.h"
#include "runtime/scheduler.h"

namespace sshts {

// Carries the bytes of a JavaScript stream to and from a socket inside the addon, because most
// runtimes cannot give the addon a socket of their own. lib/addon/bridge.ts is the other half.
class Bridge final : public Handle {
 public:
  Bridge(Session& session, Id id, platform::Socket socket)
      : session_(session), id_(id), socket_(std::move(socket)) {}

  // Copies both ways, as a worker, until the addon has closed its end.
  void run();
  // Takes the stream's bytes. None means that the stream has ended.
  void receive(std::string_view bytes);
  // The stream has taken this many of our bytes, so more may be sent.
  void consumed(int64_t bytes);
  void onSessionEnd() override;

 private:
  // Emits one block, and returns its length: 0 at the end, and -1 if nothing is waiting.
  int64_t emitBlock();
  void writeQueued();

  Session& session_;
  const Id id_;
  const platform::Socket socket_;
  ByteQueue fromStream_;
  bool hasStreamEnded_ = false;
  int64_t unconsumed_ = 0;
  WaitList changes_;
};

// The socket for a NativeStream of lib/addon/operations.ts.
platform::Socket takeStream(Session& session, const Value& stream);

}  // namespace sshts
