#include "transfer/batch.h"

#include "runtime/wire.h"

namespace sshts {
namespace {

Value stop(Call& call) {
  if (const auto batch = call.session.find<Batch>(call["batch"])) batch->isStopped = true;
  return {};
}

const Operations operations{{"batch.stop", stop}};

}  // namespace

Batch::Batch(Call& call)
    : preservesTimes(call["preserveTimes"].flag()), mayReplace(call["mayReplace"].flag()) {
  queue = call["queue"].integer();
  const std::string& suffix = call["suffix"].bytes();
  for (const Value& folder : call["folders"].list()) {
    const std::string from = folder["from"].text(), to = folder["to"].text();
    const List &names = folder["names"].list(), &sizes = folder["sizes"].list();
    for (size_t i = 0; i < names.size(); i++) {
      const char* name = names[i].text();
      files.push_back({from + "/" + name, to + "/" + name,
                       to + "/." + std::to_string(files.size()) + suffix, sizes.at(i).integer()});
    }
  }
}

Value Batch::perform(Call& call, const std::shared_ptr<Batch>& batch,
                     const std::function<void()>& work) {
  const Id id = call["batch"].integer();
  call.session.disk().prepare();
  call.session.keep(id, batch);
  const AtExit forget([&] {
    batch->isStopped = true;
    call.session.drop(id);
  });
  work();
  List failed;
  int64_t bytes = 0;
  for (size_t i = 0; i < batch->files.size(); i++) {
    if (batch->files[i].hasFailed) {
      failed.push_back(i);
    } else {
      bytes += batch->files[i].size;
    }
  }
  return Record{{"bytes", bytes}, {"failed", std::move(failed)}};
}

void Batch::runOnDisk(Session& session, const std::shared_ptr<Batch>& batch) {
  session.disk().add(batch);
  session.scheduler().wait(batch->finished, [&] { return batch->isFinished; });
}

std::optional<std::string> takeHandle(SftpClient& client, uint32_t request) {
  const auto reply = client.takeReply(request);
  WireReader reader(reply.bytes().substr(sizeof request));
  const std::string_view handle = reader.string();
  if (reply.type != SSH_FXP_HANDLE || !reader.ok()) return std::nullopt;
  return std::string(handle);
}

}  // namespace sshts
