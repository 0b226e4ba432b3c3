#include "transfer/pump.h"

namespace sshts {
namespace {

constexpr auto kReportEvery = std::chrono::milliseconds(100);
// Requests cost the server memory whatever their size.
constexpr int64_t kDefaultMaxRequests = 1024;

}  // namespace

Pump::Pump(Call& call)
    : local(call["local"].descriptor(), call["sequential"].flag()),
      start(call["start"].integerOr(0)),
      end(call["end"].integerOr(kUnbounded)),
      maxRequests(std::max<int64_t>(1, call["concurrency"].integerOr(kDefaultMaxRequests))),
      maxRequestLength(std::clamp<int64_t>(call["requestSize"].integerOr(kMaxRequestLength), 1,
                                           kMaxRequestLength)),
      session_(call.session),
      id_(call.id) {}

void Pump::advance(int64_t bytes) {
  transferred_ += bytes;
  const auto now = Clock::now();
  if (now < nextReport_) return;
  nextReport_ = now + kReportEvery;
  report("progress", transferred_);
}

char* sharedBlock() {
  thread_local const auto block = std::make_unique_for_overwrite<char[]>(kMaxRequestLength);
  return block.get();
}

}  // namespace sshts
