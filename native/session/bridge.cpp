#include "session/bridge.h"

#include "session/session.h"

namespace sshts {
namespace {

constexpr size_t kBlockLength = 256 << 10;
constexpr int64_t kMaxUnconsumed = 1 << 20;

Value run(Call& call) {
  call.session.get<Bridge>(call["bridge"])->run();
  call.session.drop(call["bridge"].integer());
  call.session.emit(call["bridge"].integer(), "close");
  return {};
}

Value write(Call& call) {
  call.session.get<Bridge>(call["bridge"])->receive(call["data"].bytes());
  return {};
}

Value consumed(Call& call) {
  call.session.get<Bridge>(call["bridge"])->consumed(call["bytes"].integer());
  return {};
}

const Operations operations{
    {"bridge.run", run}, {"bridge.write", write}, {"bridge.consumed", consumed}};

}  // namespace

void Bridge::run() {
  for (;;) {
    writeQueued();
    const bool mayRead = unconsumed_ < kMaxUnconsumed;
    const short events = (mayRead ? POLLIN : 0) | (fromStream_.empty() ? 0 : POLLOUT);
    pollfd watched{events ? socket_.get() : platform::kNoSocket, events, 0};
    session_.scheduler().waitFor({&watched, 1}, changes_);
    if (mayRead && watched.revents & ~POLLOUT && emitBlock() == 0) return;
  }
}

int64_t Bridge::emitBlock() {
  const auto block = std::make_unique_for_overwrite<char[]>(kBlockLength);
  const int64_t count = socket_.read(block.get(), kBlockLength);
  if (count < 0) return platform::wouldBlock() ? -1 : 0;
  unconsumed_ += count;
  if (count > 0) session_.emitBytes(id_, "data", {block.get(), static_cast<size_t>(count)});
  return count;
}

void Bridge::writeQueued() {
  if (!fromStream_.empty()) {
    int64_t count = socket_.write(fromStream_.view());
    if (count < 0 && platform::wouldBlock()) return;
    // After a failure nobody reads any more, so the bytes are dropped.
    if (count < 0) count = fromStream_.size();
    fromStream_.consume(count);
    session_.emit(id_, "written", count);
  }
  if (fromStream_.empty() && std::exchange(hasStreamEnded_, false)) socket_.shutDownWrites();
}

void Bridge::receive(std::string_view bytes) {
  hasStreamEnded_ |= bytes.empty();
  fromStream_.append(bytes);
  changes_.notify();
}

void Bridge::consumed(int64_t bytes) {
  unconsumed_ -= bytes;
  changes_.notify();
}

// The last bytes, such as DISCONNECT, were written after the workers had stopped.
void Bridge::onSessionEnd() {
  while (emitBlock() > 0) continue;
}

platform::Socket takeStream(Session& session, const Value& stream) {
  if (const auto* socket = std::get_if<SocketRef>(&stream.data)) return std::move(**socket);
  if (const auto* file = std::get_if<FileRef>(&stream.data)) return std::move(**file).intoStream();
  const Id id = stream["bridge"].integer();
  auto [ours, theirs] = platform::Socket::openPair();
  session.keep(id, std::make_shared<Bridge>(session, id, std::move(theirs)));
  return std::move(ours);
}

}  // namespace sshts
