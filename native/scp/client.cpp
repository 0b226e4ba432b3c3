#include "scp/client.h"

#include <cinttypes>
#include <cstdio>

#include "scp/records.h"
#include "session/session.h"

namespace sshts {
namespace {

// libssh reads a line into PATH_MAX bytes.
constexpr size_t kMaxLineLength = 4000;
constexpr char kWarning = 1;
constexpr char kFatal = 2;

}  // namespace

ScpClient::ScpClient(std::shared_ptr<Channel> channel, std::string command, bool writing)
    : channel_(std::move(channel)),
      command_(std::move(command)),
      raw_(ssh_scp_new(channel_->session().raw(), writing ? SSH_SCP_WRITE : SSH_SCP_READ, ".")) {
  if (!raw_) throw systemFailure("ssh_scp_new", ENOMEM);
  channel_->setReader(this);
}

ScpClient::~ScpClient() {
  channel_->setReader(nullptr);
  ssh_scp_free(raw_);
}

void ScpClient::start() {
  run([&](ssh_scp scp) { return seams::initScp(scp, *this); });
  understood_ = !heard_.empty();
}

void ScpClient::pushTimes(int64_t modified, int64_t accessed) {
  char line[64];
  std::snprintf(line, sizeof line, "T%" PRId64 " 0 %" PRId64 " 0\n", modified, accessed);
  write(line);
  awaitAnswer();
}

void ScpClient::awaitAnswer() {
  run([](ssh_scp scp) { return seams::readScpAnswer(scp) == 0 ? SSH_OK : SSH_ERROR; });
}

Value ScpClient::pull() {
  Record record;
  std::string line(peekLine());
  if (const auto times = parseScpTimes(line)) {
    record = {{"mtime", times->modified}, {"atime", times->accessed}};
    consume(line.size());
    write({"", 1});
    line = peekLine();
  }
  const bool isKnown =
      isScpEntry(line) || line == "E\n" || line[0] == kWarning || line[0] == kFatal;
  if (!line.empty() && !(isKnown && line.back() == '\n')) throwUnexpected(line);
  if (line.empty() && !understood_ && !stderr_.empty()) throwFailure();
  understood_ = true;

  const int type = run(ssh_scp_pull_request);
  if (type == SSH_SCP_REQUEST_NEWFILE || type == SSH_SCP_REQUEST_NEWDIR) {
    const bool isFile = type == SSH_SCP_REQUEST_NEWFILE;
    remaining = isFile ? ssh_scp_request_get_size64(raw_) : 0;
    record.emplace_back("type", isFile ? "file" : "directory");
    record.emplace_back("name", Bytes{ssh_scp_request_get_filename(raw_)});
    record.emplace_back("size", remaining);
    record.emplace_back("mode", ssh_scp_request_get_permissions(raw_));
  } else if (type == SSH_SCP_REQUEST_WARNING) {
    record = {{"type", "warning"}, {"message", ssh_scp_request_get_warning(raw_)}};
  } else {
    record = {{"type", type == SSH_SCP_REQUEST_ENDDIR ? "end-directory" : "end"}};
  }
  return record;
}

void ScpClient::deny(const char* reason) {
  denying_ = true;
  const AtExit reset([&] { denying_ = false; });
  run([&](ssh_scp scp) { return ssh_scp_deny_request(scp, reason); });
}

std::string_view ScpClient::peekLine() {
  const auto start = [&] { return incoming_.view().substr(0, kMaxLineLength); };
  channel_->session().scheduler().wait(arrival_, [&] {
    return ended_ || start().size() == kMaxLineLength || start().find('\n') != std::string::npos;
  });
  const size_t end = start().find('\n');
  return end == std::string::npos ? start() : start().substr(0, end + 1);
}

void ScpClient::throwFailure() {
  Scheduler::ofThisThread().throwIfInterrupted();
  if (failure_) throw *failure_;
  if (heard_.empty() && (ended_ || !channel_->isOpen())) {
    const std::string said = stderr_.empty() ? "" : ": " + stderr_.substr(0, stderr_.find('\n'));
    if (!understood_) throw Failure{"SCP_UNAVAILABLE", "scp did not start on the server" + said};
    throw Failure{"CONNECTION_LOST", "scp ended on the server" + said};
  }
  if (heard_.empty()) throw Failure{"INTERNAL", ssh_get_error(channel_->session().raw())};
  if (heard_.back() != '\n') {
    const std::string_view rest = peekLine();
    heard_ += rest;
    consume(rest.size());
  }
  if (heard_.back() == '\n') heard_.pop_back();
  if (heard_[0] == kWarning || heard_[0] == kFatal) {
    throw Failure{"SCP_STATUS", heard_.substr(1), heard_[0]};
  }
  if (isScpEntry(heard_)) throw Failure{"UNSAFE_NAME", "the server sent an unsafe name: " + heard_};
  throwUnexpected(heard_);
}

void ScpClient::throwUnexpected(std::string_view text) const {
  if (!understood_) throw Failure{"SHELL_NOISE", std::string(text.substr(0, 200))};
  throw Failure{"PROTOCOL_ERROR", "scp on the server sent: " + std::string(text.substr(0, 200))};
}

void ScpClient::onData(std::string_view bytes, bool isStderr) {
  if (isStderr) {
    stderr_ += bytes.substr(0, kMaxLineLength - stderr_.size());
    return channel_->consumed(bytes.size());
  }
  incoming_.append(bytes);
  arrival_.notify();
}

void ScpClient::onEnd() {
  ended_ = true;
  arrival_.notify();
}

void ScpClient::consume(size_t length) {
  incoming_.consume(length);
  channel_->consumed(length);
}

bool ScpClient::execute() {
  try {
    const auto exec = [&] { return ssh_channel_request_exec(channel_->raw(), command_.c_str()); };
    if (!channel_->request(exec)) failure_ = {"SCP_UNAVAILABLE", "the server refused to run scp"};
  } catch (const Failure& failure) {
    failure_ = failure;
  }
  return !failure_;
}

int ScpClient::read(char* out, size_t length) {
  Scheduler::ofThisThread().tryWait(arrival_, [&] { return ended_ || !incoming_.empty(); });
  const size_t count = incoming_.view().copy(out, length);
  if (count == 0) return SSH_ERROR;

  if (out != data_) heard_.append(out, count);
  consume(count);
  return count;
}

bool ScpClient::write(std::string_view bytes) {
  if (denying_) {
    channel_->send({&kWarning, 1});
    bytes.remove_prefix(1);
  }
  channel_->send(bytes);
  try {
    return channel_->waitForRoom();
  } catch (const Failure&) {
    return false;
  }
}

// ssh_scp_read() also reads the sender's verdict, after the last byte.
size_t ScpClient::readData(char* out, size_t length) {
  data_ = out;
  const AtExit reset([&] { data_ = nullptr; });
  const size_t count = run([&](ssh_scp scp) { return ssh_scp_read(scp, out, length); });
  remaining -= count;
  return count;
}

// ssh_scp_write() does not wait for the receiver's verdict.
void ScpClient::writeData(std::string_view bytes) {
  run([&](ssh_scp scp) { return ssh_scp_write(scp, bytes.data(), bytes.size()); });
  remaining -= bytes.size();
  if (remaining == 0) awaitAnswer();
}

}  // namespace sshts
