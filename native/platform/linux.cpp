#include <fcntl.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <pthread.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/xattr.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <memory>
#include <string_view>

#include "platform/platform.h"
#include "runtime/failure.h"

namespace sshts::platform {

Wakeup::Wakeup() : fd_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (fd() < 0) throw systemFailure("eventfd", errno);
}

void Wakeup::signal() const { eventfd_write(fd(), 1); }

void Wakeup::clear() const {
  eventfd_t count;
  eventfd_read(fd(), &count);
}

Descriptor openStreamSocket(int family) {
  return Descriptor(socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

Descriptor acceptClient(int listener) {
  return Descriptor(accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

std::pair<Descriptor, Descriptor> openSocketPair() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
    throw systemFailure("socketpair", errno);
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

void setCongestionControl(int socket, const std::string& algorithm) {
  if (setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, algorithm.data(), algorithm.size()) < 0) {
    throw Failure{"UNSUPPORTED",
                  "this system does not allow the TCP congestion algorithm '" + algorithm + "'"};
  }
}

void limitUnsentBytes(int socket, int bytes) {
  setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes);
}

void acknowledgeNow(int socket) {
  const int on = 1;
  setsockopt(socket, IPPROTO_TCP, TCP_QUICKACK, &on, sizeof on);
}

TcpState tcpStateOf(int socket) {
  // Scheduling alone adds about this many microseconds.
  constexpr double kNoise = 1000;
  tcp_info info{};
  socklen_t length = sizeof info;
  if (getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &length) < 0) return {};
  return {info.tcpi_rtt / (info.tcpi_min_rtt + kNoise),
          int64_t{info.tcpi_unacked} * info.tcpi_snd_mss};
}

int renameToVacantName(const char* from, const char* to) noexcept {
  return renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE);
}

bool punchHole(int descriptor, int64_t offset, int64_t length) {
  return fallocate(descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0;
}

bool copyExtendedAttributes(const char* path, int descriptor) {
  constexpr const char* kPosixAcl = "system.posix_acl_access";
  // The kernel's limit, for the list of names and for each value.
  constexpr size_t kRoom = 64 << 10;
  const auto names = std::make_unique_for_overwrite<char[]>(kRoom);
  const auto value = std::make_unique_for_overwrite<char[]>(kRoom);
  const auto copy = [&](const char* name) {
    const ssize_t length = lgetxattr(path, name, value.get(), kRoom);
    return length >= 0 && fsetxattr(descriptor, name, value.get(), length, 0) == 0;
  };
  bool hasPosixAcl = false;
  const ssize_t listed = llistxattr(path, names.get(), kRoom);
  for (ssize_t at = 0; at < listed;) {
    const std::string_view name(names.get() + at);
    at += name.size() + 1;
    if (name == kPosixAcl) {
      hasPosixAcl = true;
    } else if (name == "system.nfs4_acl") {
      if (!copy(name.data())) throw systemFailure("setxattr", errno);
    } else if (name != "security.capability" && name != "security.ima" && name != "security.evm") {
      // Those three vouch for the old contents.
      copy(name.data());
    }
  }
  // Last, because it may take away our own right to set the others.
  if (hasPosixAcl && !copy(kPosixAcl)) throw systemFailure("setxattr", errno);
  // The new file may have inherited its folder's default ACL.
  if (!hasPosixAcl) fremovexattr(descriptor, kPosixAcl);
  return hasPosixAcl;
}

bool hasAesInstructions() {
#if defined(__x86_64__) || defined(__i386__)
  return __builtin_cpu_supports("aes");
#elif defined(__aarch64__)
  return getauxval(AT_HWCAP) & HWCAP_AES;
#else
  return false;
#endif
}

void pinThread(int cpu) {
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(cpu, &set);
  if (sched_setaffinity(0, sizeof set, &set) == 0) return;
  throw Failure{"UNSUPPORTED", "this process cannot run on CPU " + std::to_string(cpu)};
}

void prepareThread(const char* name) {
  pthread_setname_np(pthread_self(), name);
  sigset_t signals;
  sigfillset(&signals);
  for (int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&signals, fault);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

}  // namespace sshts::platform
