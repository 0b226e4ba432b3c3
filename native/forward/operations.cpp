// The local sockets of forwards. lib/protocol/forward decides what each is joined to.

#include "forward/local_socket.h"
#include "session/bridge.h"
#include "session/dial.h"
#include "session/session.h"

namespace sshts {
namespace {

using platform::Socket;

constexpr int kBacklog = 4096;
// How long to wait before retrying an accept or a connect, as when descriptors have run out or a
// backlog is full.
constexpr auto kRetryAfter = std::chrono::milliseconds(100);

std::shared_ptr<LocalSocket> socketOf(Call& call) {
  return call.session.get<LocalSocket>(call["socket"]);
}

Socket connectToPath(const std::string& path) {
  for (;;) {
    try {
      return Socket::connectToPath(path);
    } catch (const Failure& failure) {
      if (failure.status != EAGAIN) throw;
    }
    Scheduler::ofThisThread().waitFor({}, Clock::now() + kRetryAfter);
  }
}

Value listenOn(Call& call) {
  const std::string path = call["path"].isNull() ? "" : call["path"].text();
  Socket socket = path.empty() ? bindTcp(call["host"].text(), call["port"].integer())
                               : Socket::bindToPath(path);
  const int error = socket.listen(kBacklog) ? 0 : errno;
  const Value bound = endpointOf(socket.get(), getsockname);
  const auto listener = std::make_shared<LocalSocket>(std::move(socket), path);
  if (error) throw systemFailure("listen", error);
  call.session.keep(call["socket"].integer(), listener);
  return bound;
}

Value acceptAll(Call& call) {
  const auto listener = socketOf(call);
  Session& session = call.session;
  for (const Id id = call["socket"].integer();;) {
    try {
      Socket client = listener->accept();
      tuneSocket(client.get(), true, false);
      stopPacingOnLoopback(client.get());
      const Id clientId = session.newOwnId();
      session.emit(id, "connection",
                   Record{{"socket", clientId}, {"origin", endpointOf(client.get(), getpeername)}});
      session.keep(clientId, std::make_shared<LocalSocket>(std::move(client)));
    } catch (const Failure& failure) {
      if (failure.code != "SYSTEM") throw;
      session.emit(id, "error", describe(failure));
      session.scheduler().waitFor({}, Clock::now() + kRetryAfter);
    }
  }
}

Value connectTo(Call& call) {
  Socket socket = !call["stream"].isNull() ? takeStream(call.session, call["stream"])
                  : call["path"].isNull()  ? dial(call.arguments)
                                           : connectToPath(call["path"].text());
  call.session.keep(call["socket"].integer(), std::make_shared<LocalSocket>(std::move(socket)));
  return {};
}

Value read(Call& call) { return Bytes{socketOf(call)->read(call["length"].integer())}; }

Value write(Call& call) {
  socketOf(call)->write(call["data"].bytes());
  return {};
}

Value splice(Call& call) {
  const Id id = call["socket"].integer();
  const AtExit finish([&] {
    call.session.drop(id);
    call.session.emit(id, "close");
  });
  socketOf(call)->splice();
  return {};
}

Value close(Call& call) {
  socketOf(call)->close(call["resets"].flag());
  call.session.drop(call["socket"].integer());
  return {};
}

const Operations operations{
    {"socket.listen", listenOn}, {"socket.acceptAll", acceptAll}, {"socket.connect", connectTo},
    {"socket.read", read},       {"socket.write", write},         {"socket.splice", splice},
    {"socket.close", close},
};

}  // namespace
}  // namespace sshts
