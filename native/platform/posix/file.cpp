#include "platform/file.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <climits>
#include <cstdio>

#include "platform/posix/posix.h"
#include "runtime/owned.h"

namespace sshts::platform {
namespace {

constexpr int kNeverWait = O_NONBLOCK | O_NOCTTY | O_CLOEXEC;

FileInfo infoOf(const struct stat& stats) {
  return {stats.st_size, stats.st_mode, stats.st_uid, stats.st_gid, stats.st_atime, stats.st_mtime};
}

template <typename Call>
int64_t despiteSignals(const char* name, Call call) {
  for (;;) {
    const ssize_t count = call();
    if (count >= 0 || errno != EINTR) return checked(name, count);
  }
}

}  // namespace

void FileKind::close(intptr_t handle) { ::close(handle); }

File File::duplicate(int descriptor) {
  return File(checked("dup", fcntl(descriptor, F_DUPFD_CLOEXEC, 3)));
}

File File::openToRead(const std::string& path) {
  return File(checked("open", ::open(path.c_str(), O_RDONLY | kNeverWait)));
}

File File::create(const std::string& path) {
  return File(checked("open", ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)));
}

int64_t File::readAt(char* out, size_t length, int64_t offset) const {
  return despiteSignals("read", [&] { return pread(get(), out, length, offset); });
}

int64_t File::writeAt(std::string_view bytes, int64_t offset) const {
  return despiteSignals("write", [&] { return pwrite(get(), bytes.data(), bytes.size(), offset); });
}

FileInfo File::info() const {
  struct stat stats;
  checked("fstat", fstat(get(), &stats));
  return infoOf(stats);
}

void File::setMode(uint32_t mode) const { checked("fchmod", fchmod(get(), mode)); }

void File::setTimes(int64_t atime, int64_t mtime) const {
  const timespec times[] = {{atime, 0}, {mtime, 0}};
  checked("futimens", futimens(get(), times));
}

void File::truncate(int64_t size) const { checked("ftruncate", ftruncate(get(), size)); }

void File::sync() const { checked("fsync", fsync(get())); }

void File::close() {
  if (isOpen() && ::close(release()) < 0 && errno != EINTR) throw systemFailure("write", errno);
}

void File::allowHoles() const {}

void File::restrictToOwner() const {}

Socket File::intoStream() && { return Socket(release()); }

Folder Folder::open(const std::string& path) {
  return Folder(checked("open", ::open(path.c_str(), kSearchOnly | O_DIRECTORY | O_CLOEXEC)));
}

Folder Folder::openFolder(const std::string& name) const {
  const int folder =
      openat(get(), name.c_str(), kSearchOnly | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if (folder < 0) throw systemFailure("open", errno == ELOOP ? ENOTDIR : errno);
  return Folder(folder);
}

File Folder::openFile(const std::string& name, const OpenMode& mode) const {
  const int flags = (!mode.writes ? O_RDONLY
                     : mode.reads ? O_RDWR
                                  : O_WRONLY) |
                    (mode.appends ? O_APPEND : 0) | (mode.creates ? O_CREAT : 0) |
                    (mode.isExclusive ? O_EXCL : 0) | (mode.truncates ? O_TRUNC : 0);
  return File(checked(
      "open", openat(get(), name.c_str(), flags | O_NOFOLLOW | kNeverWait, mode.permissions)));
}

FileInfo Folder::info(const std::string& name) const {
  struct stat stats;
  checked("lstat", fstatat(get(), name.c_str(), &stats, AT_SYMLINK_NOFOLLOW));
  return infoOf(stats);
}

std::string Folder::readLink(const std::string& name) const {
  char text[PATH_MAX];
  return {text, static_cast<size_t>(
                    checked("readlink", readlinkat(get(), name.c_str(), text, sizeof text)))};
}

std::vector<FolderEntry> Folder::list() const {
  File readable(checked("opendir", openat(get(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC)));
  const Owned<DIR, closedir> folder(fdopendir(readable.get()));
  if (!folder) throw systemFailure("opendir", errno);
  readable.release();
  std::vector<FolderEntry> entries;
  for (const dirent* entry; errno = 0, entry = readdir(folder.get());) {
    const std::string_view name(entry->d_name);
    if (name == "." || name == "..") continue;
    struct stat stats;
    const bool isSeen = fstatat(get(), entry->d_name, &stats, AT_SYMLINK_NOFOLLOW) == 0;
    entries.push_back({std::string(name), isSeen ? std::optional(infoOf(stats)) : std::nullopt});
  }
  if (errno != 0) throw systemFailure("readdir", errno);
  return entries;
}

Space Folder::space() const {
  struct statvfs stats;
  checked("statfs", fstatvfs(get(), &stats));
  return {stats.f_frsize, stats.f_blocks, stats.f_bfree,
          stats.f_bavail, stats.f_files,  stats.f_ffree};
}

// Linux's C libraries refuse this call before glibc 2.32, and later need /proc for it. A file or a
// folder can be opened instead.
void Folder::setMode(const std::string& name, uint32_t mode) const {
  if (fchmodat(get(), name.c_str(), mode, AT_SYMLINK_NOFOLLOW) == 0) return;
  const int error = errno;
  if (error != ENOTSUP && error != ENOENT) throw systemFailure("chmod", error);
  const FileInfo found = info(name);
  if (!found.isRegular() && (found.mode & kTypeBits) != kFolderType)
    throw systemFailure("chmod", ENOTSUP);
  OpenMode access{};
  access.writes = found.isRegular() && !(found.mode & S_IRUSR);
  openFile(name, access).setMode(mode);
}

void Folder::setTimes(const std::string& name, int64_t atime, int64_t mtime) const {
  const timespec times[] = {{atime, 0}, {mtime, 0}};
  checked("utimes", utimensat(get(), name.c_str(), times, AT_SYMLINK_NOFOLLOW));
}

void Folder::makeFolder(const std::string& name, uint32_t mode) const {
  checked("mkdir", mkdirat(get(), name.c_str(), mode));
}

void Folder::makeLink(const std::string& name, const std::string& text) const {
  checked("symlink", symlinkat(text.c_str(), get(), name.c_str()));
}

void Folder::remove(const std::string& name, bool isFolder) const {
  checked("unlink", unlinkat(get(), name.c_str(), isFolder ? AT_REMOVEDIR : 0));
}

void Folder::rename(const std::string& name, const Folder& to, const std::string& newName) const {
  checked("rename", renameat(get(), name.c_str(), to.get(), newName.c_str()));
}

void Folder::hardLink(const std::string& name, const Folder& to, const std::string& newName) const {
  checked("link", linkat(get(), name.c_str(), to.get(), newName.c_str(), 0));
}

void renameFile(const std::string& from, const std::string& to, bool mayReplace) {
  checked("rename", mayReplace ? ::rename(from.c_str(), to.c_str())
                               : renameToVacantName(from.c_str(), to.c_str()));
}

void removeFile(const std::string& path) { unlink(path.c_str()); }

bool mayOthersWrite(const std::string& path) {
  struct stat stats;
  checked("stat", stat(path.c_str(), &stats));
  if (S_ISCHR(stats.st_mode)) return false;
  const bool isOurs = stats.st_uid == 0 || stats.st_uid == geteuid() || geteuid() == 0;
  return !isOurs || stats.st_mode & S_IWOTH;
}

}  // namespace sshts::platform
