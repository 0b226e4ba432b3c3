// The calls in which macOS differs from Linux.

#include <copyfile.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/acl.h>

#include <cstdio>
#include <tuple>

#include "platform/file.h"
#include "platform/posix/posix.h"
#include "platform/process.h"
#include "runtime/owned.h"

namespace sshts::platform {
namespace {

int prepared(int socket) {
  if (socket < 0) return socket;
  fcntl(socket, F_SETFD, FD_CLOEXEC);
  setNonBlocking(socket);
  // Here SIGPIPE goes to the process, and not to the thread that has blocked it.
  setOption(socket, SOL_SOCKET, SO_NOSIGPIPE, 1);
  return socket;
}

}  // namespace

int newSocket(int family) { return prepared(socket(family, SOCK_STREAM, 0)); }

int acceptSocket(int listener) { return prepared(accept(listener, nullptr, nullptr)); }

int newSocketPair(int ends[2]) {
  // A pair's buffers have only 8 KiB by default.
  constexpr int kBufferSize = 256 << 10;
  if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) < 0) return -1;
  for (const int end : {prepared(ends[0]), prepared(ends[1])})
    for (const int option : {SO_SNDBUF, SO_RCVBUF}) setOption(end, SOL_SOCKET, option, kBufferSize);
  return 0;
}

Wakeup::Wakeup() { std::tie(reader_, writer_) = Socket::openPair(); }

void Wakeup::signal() const { writer_.write("!"); }

void Wakeup::clear() const {
  for (char signals[256]; reader_.read(signals, sizeof signals) == sizeof signals;) continue;
}

void Socket::setCongestionControl(const std::string&) const {
  throw Failure{"UNSUPPORTED", "macOS has no choice of TCP congestion algorithm"};
}

void stopPacing(int) {}

void widenReceiveWindow(int, int) {}

bool setWakeThreshold(int, int) { return false; }

void acknowledgeNow(int socket) { setOption(socket, IPPROTO_TCP, TCP_SENDMOREACKS, 1); }

TcpState tcpStateOf(int) { return {}; }

// macOS 11 cannot open a folder without reading it.
const int kSearchOnly = O_RDONLY;

int renameToVacantName(const char* from, const char* to) {
  return renamex_np(from, to, RENAME_EXCL);
}

bool File::punchHole(int64_t offset, int64_t length) const {
  fpunchhole_t hole{0, 0, offset, length};
  return fcntl(get(), F_PUNCHHOLE, &hole) == 0;
}

bool File::inheritAttributes(const std::string& path) const {
  const File old(::open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  if (old.isOpen()) fcopyfile(old.get(), get(), nullptr, COPYFILE_XATTR);
  const Owned<_acl, acl_free> acl(acl_get_link_np(path.c_str(), ACL_TYPE_EXTENDED));
  if (acl) checked("setacl", acl_set_fd_np(get(), acl.get(), ACL_TYPE_EXTENDED));
  return false;
}

// Every Mac that runs macOS 11 has them.
bool hasAesInstructions() { return true; }

void pinThread(int) { throw Failure{"UNSUPPORTED", "macOS cannot keep a thread on one processor"}; }

void nameThisThread(const char* name) { pthread_setname_np(name); }

// Apple's GSS framework lays its structures out differently from auth/kerberos.cpp.
void* findGssapiFunction(const char*) { return nullptr; }

}  // namespace sshts::platform
