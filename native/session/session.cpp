#include "session/session.h"

#include <libssh/server.h>
#include <openssl/crypto.h>

#include "runtime/wire.h"

namespace sshts {
namespace {

constexpr size_t kMaxPipelined = 4096;
constexpr size_t kMaxUnsentBytes = 8 << 20;
constexpr auto kGoodbyeTime = std::chrono::milliseconds(500);

// Runs `body`, and returns what it threw.
template <typename Body>
std::optional<Failure> attempt(Body body) {
  try {
    body();
    return std::nullopt;
  } catch (const Failure& failure) {
    return failure;
  } catch (const std::exception& error) {
    return Failure{"INTERNAL", error.what()};
  }
}

}  // namespace

void Session::runThread(const std::shared_ptr<Mailbox>& mailbox) {
  Failure reason;
  const auto failure = attempt([&] {
    Session session(*mailbox);
    session.loop();
    reason = *session.scheduler_.stopped();
  });
  // On Windows a static OpenSSL does not notice that a thread ends.
  OPENSSL_thread_stop();
  mailbox->finish({kSessionItself, "close", describe(failure.value_or(reason))});
}

Session::Session(Mailbox& mailbox) : mailbox_(mailbox), raw_(ssh_new()), channels_(*this) {
  if (!raw_) throw systemFailure("ssh_new", ENOMEM);
  ssh_set_blocking(raw(), 0);
  ssh_set_counters(raw(), &counter_, nullptr);
  seams::forgetDefaultFiles(raw());
  tap(raw());
  // This callback refuses the peer's unexpected requests. Without one, libssh would queue them
  // without a limit.
  ssh_set_message_callback(raw(), [](ssh_session, ssh_message, void*) { return 1; }, nullptr);
}

void Session::loop() {
  while (!scheduler_.stopped()) {
    if (auto failure = attempt([&] { exchange(); })) scheduler_.stop(*failure);
  }
  while (scheduler_.workerCount() > 0) scheduler_.runReady();
  ssh_set_log_level(SSH_LOG_NOLOG);
  mailbox_.deliver(events_);
  sayGoodbye();
  for (const auto& [id, handle] : handles_) handle->onSessionEnd();
  mailbox_.deliver(events_);
}

// One turn: sleep, take in what came, let the workers run, and send what they made.
void Session::exchange() {
  // libssh fails the session on EAGAIN, so it writes only when poll() has just allowed it.
  const bool sending = hasSocket_ && seams::unsentBytes(raw()) > 0;
  // Reading stops while a peer sends requests and does not read the answers, so that they do not
  // pile up.
  const bool isFlooded = sending && seams::unsentBytes(raw()) > kMaxUnsentBytes;
  const bool isPaused = scheduler_.workerCount() == 1 && Clock::now() < readingResumes_;
  pollfd descriptors[] = {
      {hasSocket_ ? ssh_get_fd(raw()) : platform::kNoSocket,
       static_cast<short>((isFlooded || isPaused ? 0 : POLLIN) | (sending ? POLLOUT : 0)), 0},
      {mailbox_.wakeup().handle(), POLLIN, 0},
      {disk_.wakeup(), POLLIN, 0}};
  const auto& [socket, wakeup, disk] = descriptors;
  scheduler_.sleep(descriptors, std::min(keepalive_.deadline(),
                                         isPaused ? readingResumes_ : batching_.deadline()));

  if (socket.revents) {
    if (socket.revents & POLLIN) keepalive_.heardFromPeer();
    seams::handleSocket(raw(), socket.revents);
    traffic_.notify();
  }
  if (!isPaused) batching_.update(ssh_get_fd(raw()), counter_.in_bytes);
  if (disk.revents) disk_.collect();
  const auto probe = [&] { globalRequests_.ping(raw()); };
  if (auto failure = keepalive_.tick(probe)) scheduler_.stop(*failure);
  // Workers run before a failure is noticed, so that replies that came before a disconnect still
  // count.
  scheduler_.runReady();
  if (wakeup.revents) takeCommands();
  startBacklog();
  scheduler_.runReady();
  disk_.flush();
  channels_.flush();
  noticeFailure();
  mailbox_.deliver(events_);
  if (socket.revents & POLLIN && seams::unsentBytes(raw()) == 0) {
    platform::acknowledgeNow(ssh_get_fd(raw()));
  }
}

void Session::noticeFailure() {
  if (!hasSocket_ || !(ssh_get_status(raw()) & (SSH_CLOSED | SSH_CLOSED_ERROR))) return;
  scheduler_.stop({"CONNECTION_LOST", ssh_get_error(raw())});
}

void Session::takeCommands() {
  auto commands = mailbox_.takeCommands();
  if (!commands) return scheduler_.stop({"CLOSED", "the session is closed"});
  for (Command& command : *commands) {
    const Operation* operation = Operations::find(command.operation);
    if (!operation) throw Failure{"INTERNAL", "no operation is named " + command.operation};
    if (operation->pipelined && (!backlog_.empty() || pipelined_ >= kMaxPipelined)) {
      backlog_.emplace_back(std::move(command), operation);
    } else {
      start(std::move(command), *operation);
    }
  }
}

void Session::startBacklog() {
  for (; !backlog_.empty() && pipelined_ < kMaxPipelined; backlog_.pop_front()) {
    start(std::move(backlog_.front().first), *backlog_.front().second);
  }
}

void Session::start(Command command, const Operation& operation) {
  const Id id = command.id;
  auto work = [this, id, &operation, arguments = std::move(command.arguments)] {
    pipelined_ += operation.pipelined;
    Value result;
    Call call{*this, id, arguments};
    const auto failure = attempt([&] {
      scheduler_.throwIfInterrupted();
      result = operation.run(call);
    });
    pipelined_ -= operation.pipelined;
    if (failure) result = describe(*failure);
    if (id != 0 && !call.deferred) emit(id, failure ? "fail" : "done", std::move(result));
  };
  const auto failure = attempt([&] { scheduler_.start(id, std::move(work)); });
  if (failure && id == 0) throw *failure;
  if (failure) emit(id, "fail", describe(*failure));
}

void Session::attachSocket(platform::Socket socket, const std::function<void(socket_t)>& begin) {
  const socket_t fd = socket.get();
  begin(fd);
  if (ssh_get_fd(raw()) != fd) throw Failure{"CONNECTION_LOST", ssh_get_error(raw())};
  socket.release();
  hasSocket_ = true;
  // On its first POLLOUT libssh takes the socket for connected, and makes it blocking.
  seams::handleSocket(raw(), POLLOUT);
  platform::setNonBlocking(ssh_get_fd(raw()));
}

// Sends DISCONNECT, so that the server logs an orderly end, but does not wait long for a slow one.
void Session::sayGoodbye() {
  if (!hasSocket_ || !ssh_is_connected(raw()) || seams::isRekeying(raw())) return;
  if (scheduler_.stopped()->code != "CLOSED") return;
  WireWriter message;
  message.byte(SSH2_MSG_DISCONNECT).uint32(SSH2_DISCONNECT_BY_APPLICATION);
  seams::sendMessage(raw(), message.string("closed by the application").string(""));
  const auto deadline = Clock::now() + kGoodbyeTime;
  while (seams::unsentBytes(raw()) > 0 && ssh_is_connected(raw()) && Clock::now() < deadline) {
    pollfd socket{ssh_get_fd(raw()), POLLOUT, 0};
    scheduler_.sleep({&socket, 1}, deadline);
    if (socket.revents & (POLLERR | POLLHUP)) return;
    if (socket.revents) seams::handleSocket(raw(), POLLOUT);
  }
}

bool Session::onMessage(uint8_t type, std::string_view payload) {
  bool used = true;
  const auto failure = attempt([&] {
    WireReader reader(payload);
    if (type == SSH2_MSG_NEWKEYS) hostKey_.noteKeyExchange(raw());
    if (type == SSH2_MSG_SERVICE_ACCEPT && firstAuthRequest_ != kNever)
      channels_.noteRoundTrip(Clock::now() - firstAuthRequest_);
    if (type == SSH2_MSG_USERAUTH_FAILURE) authMethods_ = std::string(reader.string());
    if (type == SSH2_MSG_USERAUTH_BANNER)
      emit(kSessionItself, "banner", std::string(reader.string()));
    if (receiver_ && receiver_(type, payload)) return;
    if (type == SSH2_MSG_DISCONNECT) {
      reader.uint32();
      // This is thrown at once, because a later failed write would replace libssh's record of the
      // reason.
      throw Failure{"CONNECTION_LOST", "the peer disconnected: " + std::string(reader.string())};
    }
    // lib/ knows what was asked for, and accepts or refuses.
    if (type == SSH2_MSG_CHANNEL_OPEN)
      return emit(kSessionItself, "incoming", Bytes{std::string(payload)});
    if (type == SSH2_MSG_REQUEST_SUCCESS || type == SSH2_MSG_REQUEST_FAILURE) {
      const auto took = globalRequests_.onAnswer(type == SSH2_MSG_REQUEST_SUCCESS, payload);
      if (took) channels_.noteRoundTrip(*took);
      return;
    }
    used = channels_.onMessage(type, payload);
  });
  if (failure) scheduler_.stop(*failure);
  return used;
}

void Session::emit(Id id, const char* kind, Value value) {
  events_.push_back({id, kind, std::move(value)});
}

void Session::amendLastEvent(const Record& fields) {
  Record& record = std::get<Record>(events_.back().value.data);
  record.insert(record.end(), fields.begin(), fields.end());
}

void Session::emitBytes(Id id, const char* kind, std::string_view bytes) {
  if (!events_.empty() && events_.back().id == id && events_.back().kind == kind) {
    std::get<Bytes>(events_.back().value.data).data += bytes;
  } else {
    emit(id, kind, Bytes{std::string(bytes)});
  }
}

}  // namespace sshts
