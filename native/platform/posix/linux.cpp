// The calls in which Linux differs from macOS.

#include <dlfcn.h>
#include <fcntl.h>
#include <linux/tcp.h>
#include <pthread.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>
#ifdef __x86_64__
#include <cpuid.h>
#endif

#include <memory>
#include <string_view>

#include "platform/file.h"
#include "platform/posix/posix.h"
#include "platform/process.h"

namespace sshts::platform {

constexpr int kSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;

int newSocket(int family) { return socket(family, SOCK_STREAM | kSocketFlags, 0); }

int acceptSocket(int listener) { return accept4(listener, nullptr, nullptr, kSocketFlags); }

int newSocketPair(int ends[2]) { return socketpair(AF_UNIX, SOCK_STREAM | kSocketFlags, 0, ends); }

Wakeup::Wakeup() : reader_(checked("eventfd", eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))) {}

void Wakeup::signal() const { eventfd_write(handle(), 1); }

void Wakeup::clear() const {
  eventfd_t count;
  eventfd_read(handle(), &count);
}

void Socket::setCongestionControl(const std::string& algorithm) const {
  if (setsockopt(get(), IPPROTO_TCP, TCP_CONGESTION, algorithm.data(), algorithm.size()) < 0) {
    throw Failure{"UNSUPPORTED",
                  "this system does not allow the TCP congestion algorithm '" + algorithm + "'"};
  }
}

// Every kernel has Reno, and allows it to every user.
void stopPacing(int socket) {
  constexpr std::string_view kUnpaced = "reno";
  char name[16] = {};
  socklen_t length = sizeof name - 1;
  getsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, name, &length);
  if (std::string_view(name).starts_with("bbr"))
    setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, kUnpaced.data(), kUnpaced.size());
}

bool setWakeThreshold(int socket, int bytes) {
  return setsockopt(socket, SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes) == 0;
}

// The kernel grows the buffer to hold a low-water mark. SO_RCVBUF would end its own tuning, and is
// limited to about 200 KiB.
void widenReceiveWindow(int socket, int bytes) {
  for (const int mark : {bytes, 1}) setWakeThreshold(socket, mark);
}

void acknowledgeNow(int socket) { setOption(socket, IPPROTO_TCP, TCP_QUICKACK, 1); }

TcpState tcpStateOf(int socket) {
  // Scheduling alone adds about this many microseconds.
  constexpr double kNoise = 1000;
  tcp_info info{};
  socklen_t length = sizeof info;
  if (getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &length) < 0) return {};
  return {info.tcpi_rtt / (info.tcpi_min_rtt + kNoise),
          int64_t{info.tcpi_unacked} * info.tcpi_snd_mss};
}

const int kSearchOnly = O_PATH;

// musl has no renameat2().
int renameToVacantName(const char* from, const char* to) {
  constexpr unsigned kNoReplace = 1;
  return syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, kNoReplace);
}

bool File::punchHole(int64_t offset, int64_t length) const {
  return fallocate(get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0;
}

bool File::inheritAttributes(const std::string& path) const {
  constexpr const char* kPosixAcl = "system.posix_acl_access";
  // The kernel's limit, for the list of names and for each value.
  constexpr size_t kRoom = 64 << 10;
  const auto names = std::make_unique_for_overwrite<char[]>(kRoom);
  const auto value = std::make_unique_for_overwrite<char[]>(kRoom);
  const auto copy = [&](const char* name) {
    const ssize_t length = lgetxattr(path.c_str(), name, value.get(), kRoom);
    return length >= 0 && fsetxattr(get(), name, value.get(), length, 0) == 0;
  };
  bool hasPosixAcl = false;
  const ssize_t listed = llistxattr(path.c_str(), names.get(), kRoom);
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
  if (!hasPosixAcl) fremovexattr(get(), kPosixAcl);
  return hasPosixAcl;
}

bool hasAesInstructions() {
#ifdef __x86_64__
  unsigned unused, features;
  return __get_cpuid(1, &unused, &unused, &features, &unused) && features & bit_AES;
#else
  constexpr unsigned long kAes = 1 << 3;
  return getauxval(AT_HWCAP) & kAes;
#endif
}

void pinThread(int cpu) {
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(cpu, &set);
  if (sched_setaffinity(0, sizeof set, &set) == 0) return;
  throw Failure{"UNSUPPORTED", "this process cannot run on CPU " + std::to_string(cpu)};
}

void nameThisThread(const char* name) { pthread_setname_np(pthread_self(), name); }

void* findGssapiFunction(const char* name) {
  static void* const library = dlopen("libgssapi_krb5.so.2", RTLD_NOW | RTLD_LOCAL);
  return library ? dlsym(library, name) : nullptr;
}

}  // namespace sshts::platform
