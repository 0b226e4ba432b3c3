#include "scp/client.h"
#include "transfer/pump.h"

namespace sshts {
namespace {

constexpr int64_t kBlockLength = 256 * 1024;

std::shared_ptr<ScpClient> clientOf(Call& call) { return call.session.get<ScpClient>(call["scp"]); }

Value start(Call& call) {
  const auto client = std::make_shared<ScpClient>(call.session.get<Channel>(call["channel"]),
                                                  call["command"].text(), call["writing"].flag());
  client->start();
  call.session.keep(call["scp"].integer(), client);
  return {};
}

Value free(Call& call) {
  call.session.drop(call["scp"].integer());
  return {};
}

// Announces a file if there is a size, and otherwise a directory.
Value push(Call& call) {
  const auto client = clientOf(call);
  const char* name = call["name"].text();
  const int mode = call["mode"].integer();
  if (!call["mtime"].isNull()) client->pushTimes(call["mtime"].integer(), call["atime"].integer());
  if (call["size"].isNull()) {
    client->run([&](ssh_scp scp) { return ssh_scp_push_directory(scp, name, mode); });
    return {};
  }
  const int64_t size = call["size"].integer();
  client->run([&](ssh_scp scp) { return ssh_scp_push_file64(scp, name, size, mode); });
  client->remaining = size;
  if (size == 0) client->writeData("");
  return {};
}

Value write(Call& call) {
  const auto client = clientOf(call);
  const std::string& data = call["data"].bytes();
  if (std::ssize(data) > client->remaining) throw Failure{"INTERNAL", "the file is not so long"};
  client->writeData(data);
  return {};
}

Value sendFile(Call& call) {
  const auto client = clientOf(call);
  Pump pump(call);
  const int64_t size = client->remaining;
  const auto readFrom = [&](int64_t offset) {
    const int64_t length = std::min({kBlockLength, pump.maxRequestLength, size - offset});
    return length > 0 ? pump.local.beginRead(offset, length) : nullptr;
  };
  for (auto next = readFrom(0); next;) {
    const auto block = next;
    LocalFile::await(*block);
    if (block->count == 0) throw Failure{"FILE_CHANGED", "the file shrank while it was being read"};
    next = readFrom(block->offset + block->count);
    pump.awaitRateLimit(block->count);
    client->writeData(block->bytes());
    pump.advance({block->offset, block->count});
  }
  return pump.transferred();
}

Value read(Call& call) {
  const auto client = clientOf(call);
  std::string data(std::clamp<int64_t>(call["length"].integer(), 0, kBlockLength), '\0');
  data.resize(client->readData(data.data(), data.size()));
  return Bytes{std::move(data)};
}

Value receiveFile(Call& call) {
  const auto client = clientOf(call);
  Pump pump(call);
  const int64_t size = client->remaining;
  do {
    const auto block = std::make_shared<LocalFile::Block>(
        std::min({kBlockLength, pump.maxRequestLength, client->remaining}));
    block->offset = size - client->remaining;
    // Several packets are collected into one block, because each block costs a call on the disk
    // thread.
    do {
      block->count += client->readData(block->data() + block->count, block->length - block->count);
    } while (block->count < block->length && !pump.local.isSequential());
    pump.awaitRateLimit(block->count);
    pump.store(block);
  } while (client->remaining > 0);
  pump.finishStoring();
  return pump.transferred();
}

template <int (*Request)(ssh_scp)>
Value step(Call& call) {
  clientOf(call)->run(Request);
  return {};
}

Value deny(Call& call) {
  clientOf(call)->deny(call["reason"].text());
  return {};
}

const Operations operations{
    {"scp.start", start},
    {"scp.free", free},
    {"scp.push", push},
    {"scp.leave", step<ssh_scp_leave_directory>},
    {"scp.write", write},
    {"scp.sendFile", sendFile},
    {"scp.pull", [](Call& call) { return clientOf(call)->pull(); }},
    {"scp.accept", step<ssh_scp_accept_request>},
    {"scp.deny", deny},
    {"scp.read", read},
    {"scp.receiveFile", receiveFile},
};

}  // namespace
}  // namespace sshts
