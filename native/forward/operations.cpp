// The local sockets of forwards. lib/protocol/forward decides what each is joined to.

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>

#include "forward/local_socket.h"
#include "platform/platform.h"
#include "session/dial.h"
#include "session/session.h"

namespace sshts {
namespace {

constexpr int kBacklog = 4096;
// How long to wait before retrying an accept or a connect, as when descriptors have run out or a
// backlog is full.
constexpr auto kRetryAfter = std::chrono::milliseconds(100);

std::shared_ptr<LocalSocket> socketOf(Call& call) {
  return call.session.get<LocalSocket>(call["socket"]);
}

// `use` is bind() or connect().
Descriptor openUnixSocket(const std::string& path, int (*use)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{AF_UNIX, {}};
  if (path.size() >= sizeof address.sun_path) throw systemFailure("socket", ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  Descriptor socket = platform::openStreamSocket(AF_UNIX);
  if (socket.get() < 0) throw systemFailure("socket", errno);
  while (use(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) < 0) {
    if (errno != EAGAIN) throw systemFailure("socket", errno);
    Scheduler::ofThisThread().waitFor({}, Clock::now() + kRetryAfter);
  }
  return socket;
}

Value listenOn(Call& call) {
  const std::string path = call["path"].isNull() ? "" : call["path"].text();
  Descriptor socket = path.empty() ? bindTcp(call["host"].text(), call["port"].integer())
                                   : openUnixSocket(path, bind);
  // As with ssh, only the owner may connect, because a client acts with this session's rights.
  if (!path.empty()) chmod(path.c_str(), 0600);
  const int fd = socket.get();
  const auto listener = std::make_shared<LocalSocket>(std::move(socket), path);
  if (listen(fd, kBacklog) < 0) throw systemFailure("listen", errno);
  call.session.keep(call["socket"].integer(), listener);
  return endpointOf(fd, getsockname);
}

Value acceptAll(Call& call) {
  const auto listener = socketOf(call);
  Session& session = call.session;
  for (const Id id = call["socket"].integer();;) {
    try {
      Descriptor client = listener->accept();
      tuneSocket(client.get(), true, false);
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
  Descriptor socket =
      call["path"].isNull() ? dial(call.arguments) : openUnixSocket(call["path"].text(), connect);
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
