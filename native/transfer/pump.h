#pragma once

#include <limits>
#include <memory>

#include "session/session.h"
#include "sftp/file.h"
#include "transfer/local_file.h"

namespace sshts {

constexpr int64_t kUnbounded = std::numeric_limits<int64_t>::max();

// What downloads and uploads share: their settings, and their reports to JavaScript.
class Pump {
 public:
  explicit Pump(Call& call);

  const LocalFile local;
  const int64_t start;
  // kUnbounded: until the source ends.
  const int64_t end;
  const int64_t maxRequests;
  const int64_t maxRequestLength;

  // Counts bytes that have arrived at the far end, and now and then tells JavaScript.
  void advance(int64_t bytes);
  int64_t transferred() const { return transferred_; }
  void report(const char* kind, Value value = {}) { session_.emit(id_, kind, std::move(value)); }

 private:
  Session& session_;
  const Id id_;
  int64_t transferred_ = 0;
  Clock::time_point nextReport_ = Clock::now();
};

// Room for one request's data. A pump that uses it across a wait must bring its own.
char* sharedBlock();

}  // namespace sshts
