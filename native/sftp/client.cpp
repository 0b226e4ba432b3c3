#include "sftp/client.h"

#include "runtime/wire.h"
#include "session/session.h"

namespace sshts {
namespace {

constexpr size_t kQuotedLength = 200;
constexpr uint64_t kDefaultRequestLength = 32 * 1024;
// The fields of a write before its data, with the longest handle that the protocol allows.
constexpr uint64_t kWriteOverhead = 1024;

constexpr int64_t kLargeWrite = 16 * 1024;
constexpr int64_t kTinyFile = 16 * 1024;

void appendSome(std::string& kept, std::string_view more) {
  kept += more.substr(0, kQuotedLength - kept.size());
}

}  // namespace

SftpClient::SftpClient(std::shared_ptr<SftpTransport> channel)
    : channel_(std::move(channel)), raw_(seams::newSftp(channel_->session().raw(), *this)) {
  if (!raw_) throw systemFailure("sftp_new_channel", ENOMEM);
  channel_->setReader(this);
}

SftpClient::~SftpClient() {
  channel_->setReader(nullptr);
  seams::freeSftp(raw_);
}

void SftpClient::start(std::string command) {
  command_ = std::move(command);
  // The subsystem request's answer is not awaited, so INIT goes out as soon as the window opens.
  const int answer = channel_->requestSftp(command_);
  if (answer == SSH_ERROR) throw Failure{"CLOSED", "the channel is closed"};
  granted_ = answer == SSH_OK;
  if (sftp_init(raw_) < 0 || failure_) throwFailure();
  if (const uint32_t unclaimed = std::exchange(earlyLimitsId_, 0)) abandon(unclaimed);
  lastId_++;
  // Some of libssh's calls corrupt memory on older versions, and newer ones were not asked for.
  if (const int version = sftp_server_version(raw_); version != LIBSFTP_VERSION) {
    throw Failure{"SFTP_UNAVAILABLE",
                  "the server speaks SFTP version " + std::to_string(version) + ", not 3"};
  }
  adoptLimits();
  pacer_.start(channel_->session().channels().roundTrip());
}

// libssh caps each sftp_aio request at these, and takes 0, which means "no limit", literally.
void SftpClient::adoptLimits() {
  sftp_limits_struct& limits = *raw_->limits;
  for (uint64_t* length : {&limits.max_read_length, &limits.max_write_length}) {
    *length = std::min<uint64_t>(*length ? *length : kDefaultRequestLength, kMaxRequestLength);
  }
  if (limits.max_packet_length > kWriteOverhead) {
    limits.max_write_length =
        std::min(limits.max_write_length, limits.max_packet_length - kWriteOverhead);
  }
}

void SftpClient::close() { fail({"CLOSED", "the SFTP session is closed"}); }

void SftpClient::fail(Failure failure) {
  if (failure_) return;
  failure_ = std::move(failure);
  version_.arrival.notify();
  allowanceGrew_.notify();
  pacer_.room().notify();
  for (auto& [id, pending] : pending_) {
    pending.arrival.notify();
    if (pending.then) std::exchange(pending.then, nullptr)(*failure_);
  }
  channel_->close();
}

void SftpClient::throwFailure() const {
  Scheduler::ofThisThread().throwIfInterrupted();
  if (failure_) throw *failure_;
  std::string_view message = ssh_get_error(raw_->session);
  if (message.starts_with("SFTP server")) message.remove_prefix(message.find(':') + 2);
  throw Failure{"SFTP_STATUS", std::string(message), sftp_get_error(raw_)};
}

void SftpClient::onData(std::string_view bytes, bool isStderr) {
  channel_->consumed(bytes.size());
  if (isStderr) return appendSome(stderr_, bytes);
  if (!started_) appendSome(greeting_, bytes);
  try {
    while (!bytes.empty() && !failure_) {
      if (auto frame = frames_.next(bytes)) onFrame(std::move(*frame));
    }
  } catch (const Failure& failure) {
    // The text ends where the version packet, whose length starts with a NUL, begins.
    const std::string text = greeting_.substr(0, greeting_.find('\0'));
    fail(started_ || text.empty() ? failure : Failure{"SHELL_NOISE", text});
  }
}

void SftpClient::onRequestAnswered() {
  granted_ = channel_->requestSftp(command_) == SSH_OK;
  if (granted_) return;
  fail({"SFTP_UNAVAILABLE", command_.empty() ? "the server has no SFTP subsystem"
                                             : "the server refused to run a command"});
}

void SftpClient::onEnd() {
  const std::string said = stderr_.empty() ? "" : ": " + stderr_;
  if (started_) return fail({"CONNECTION_LOST", "the SFTP server ended" + said});
  if (!granted_) return fail({"CLOSED", "the server closed the channel"});
  if (!greeting_.empty() && greeting_[0] != '\0') return fail({"SHELL_NOISE", greeting_});
  // sshd drops a subsystem's stderr, and with it the warning about an expired password.
  const std::string guess = ". If the password has expired, running a command will say so";
  fail({"SFTP_UNAVAILABLE",
        "the SFTP server did not start" + (said.empty() && command_.empty() ? guess : said)});
}

void SftpClient::onFrame(seams::SftpFrame frame) {
  if (!started_) {
    if (frame.type != SSH_FXP_VERSION) throw Failure{"PROTOCOL_ERROR", "no SFTP version came"};
    started_ = true;
    version_.reply = std::move(frame);
    return version_.arrival.notify();
  }
  const uint32_t id = readUint32(frame.bytes().data());
  const auto found = pending_.find(id);
  if (found == pending_.end() || found->second.reply) {
    throw Failure{"PROTOCOL_ERROR",
                  "the server answered SFTP request " + std::to_string(id) + ", which is not open"};
  }
  Pending& pending = found->second;
  handleGuard_.onReply(frame);
  if (pending.written > 0) {
    // Large writes double the allowance each round trip, as TCP's slow start does. Small ones raise
    // it only a little, because they do not show that the server can take much data.
    const bool isLarge = pending.written >= kLargeWrite;
    const int64_t growth = isLarge ? pending.written : std::min(pending.written, smallGrowthLeft_);
    if (!isLarge) smallGrowthLeft_ -= growth;
    writeAllowance_ += pending.written + growth;
    allowanceGrew_.notify();
  }
  ChannelTable& channels = channel_->session().channels();
  const auto latency = Clock::now() - pending.sent;
  if (pending.budgeted > 0) pacer_.onReply(pending.budgeted, latency, channels.roundTrip());
  if (pending.then) return pending_.extract(found).mapped().then(std::move(frame));
  if (pending.abandoned) return void(pending_.erase(found));
  channels.noteRoundTrip(latency);
  pending.reply = std::move(frame);
  pending.arrival.notify();
}

bool SftpClient::send(uint8_t type, std::string_view payload) {
  if (failure_ || Scheduler::ofThisThread().stopped()) return false;
  if (std::exchange(earlyLimitsId_, 0)) return true;
  if (type != SSH_FXP_INIT) pending_.try_emplace(readUint32(payload.data()));
  if (type == SSH_FXP_WRITE) {
    writeAllowance_ -= pending_.at(readUint32(payload.data())).written = payload.size();
  }
  handleGuard_.send(type, payload);
  if (type == SSH_FXP_INIT && ssh_get_openssh_version(raw_->session)) askLimitsEarly();
  return true;
}

void SftpClient::transmit(uint8_t type, std::string_view payload) {
  channel_->send(WireWriter().uint32(payload.size() + 1).byte(type));
  channel_->send(payload);
}

// Sends the request that sftp_init() makes next if the server has the extension, under the id that
// it will get. send() then drops libssh's own copy.
void SftpClient::askLimitsEarly() {
  send(SSH_FXP_EXTENDED, WireWriter().uint32(lastId_ + 1).string("limits@openssh.com"));
  earlyLimitsId_ = lastId_ + 1;
}

bool SftpClient::tryAwait(Pending& pending) {
  Scheduler::ofThisThread().tryWait(pending.arrival, [&] { return pending.reply || failure_; });
  return pending.reply.has_value();
}

void SftpClient::awaitReply(uint32_t id) {
  if (!tryAwait(pending_.at(id))) throwFailure();
}

std::optional<seams::SftpFrame> SftpClient::receive(uint32_t id) {
  Pending& pending = pending_[id];
  if (tryAwait(pending)) return std::move(pending_.extract(id).mapped().reply);
  abandon(id);
  return std::nullopt;
}

std::optional<seams::SftpFrame> SftpClient::receiveVersion() {
  tryAwait(version_);
  return std::exchange(version_.reply, std::nullopt);
}

void SftpClient::abandon(uint32_t id) {
  const auto found = pending_.find(id);
  if (found == pending_.end()) return;
  found->second.abandoned = true;
  if (found->second.reply) pending_.erase(found);
}

uint32_t SftpClient::beginRequest(uint8_t type, std::string_view fields) {
  const uint32_t id = nextRequestId();
  if (!send(type, WireWriter().uint32(id).raw(fields))) throwFailure();
  return id;
}

seams::SftpFrame SftpClient::takeReply(uint32_t id) {
  auto reply = receive(id);
  if (!reply) throwFailure();
  return std::move(*reply);
}

std::string SftpClient::request(uint8_t type, std::string_view fields) {
  const auto reply = takeReply(beginRequest(type, fields));
  if (reply.type == SSH_FXP_EXTENDED_REPLY)
    return std::string(reply.bytes().substr(sizeof(uint32_t)));
  if (const Failure failure = statusOf(reply); failure.status != SSH_FX_OK) throw failure;
  return {};
}

void SftpClient::requestThen(uint8_t type, std::string_view fields, Continuation then) {
  pending_.at(beginRequest(type, fields)).then = std::move(then);
}

Failure SftpClient::statusOf(const seams::SftpFrame& reply) {
  WireReader reader(reply.bytes().substr(sizeof(uint32_t)));
  const int status = reader.uint32();
  if (reply.type != SSH_FXP_STATUS || !reader.ok()) {
    return {"SFTP_STATUS", "the reply does not fit the request", SSH_FX_BAD_MESSAGE};
  }
  return {"SFTP_STATUS", std::string(reader.string()), status};
}

void SftpClient::awaitBudget(int64_t fileSize) {
  if (fileSize > 0 && fileSize <= kTinyFile) return;
  Scheduler::ofThisThread().wait(pacer_.room(), [&] { return pacer_.hasRoom() || failure_; });
}

void SftpClient::spendBudget(uint32_t id, int64_t bytes) {
  pacer_.onRequest(pending_.at(id).budgeted = bytes);
}

void SftpClient::awaitRoomToWrite() {
  do {
    Scheduler::ofThisThread().wait(allowanceGrew_, [&] { return writeAllowance_ > 0 || failure_; });
    if (!channel_->waitForRoom()) throwFailure();
  } while (writeAllowance_ <= 0);
}

}  // namespace sshts
