#include "transfer/file_jobs.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "platform/platform.h"
#include "runtime/owned.h"

namespace sshts {
namespace {

Value copyExtendedAttributes(const Value& arguments) {
  const Descriptor file(arguments["to"].descriptor()->release());
  return platform::copyExtendedAttributes(arguments["from"].text(), file.get());
}

// Lists a folder with its attributes in one job of libuv's pool. Node.js would need a job for each
// entry's lstat.
Value listFolder(const Value& arguments) {
  const Owned<DIR, closedir> folder(opendir(arguments["path"].text()));
  if (!folder) throw systemFailure("opendir", errno);
  List entries;
  for (const dirent* entry; errno = 0, entry = readdir(folder.get());) {
    const std::string_view name(entry->d_name);
    if (name == "." || name == "..") continue;
    struct stat stats;
    const bool isSeen =
        fstatat(dirfd(folder.get()), entry->d_name, &stats, AT_SYMLINK_NOFOLLOW) == 0;
    entries.push_back(Bytes{std::string(name)});
    entries.push_back(isSeen ? Value(List{stats.st_size, stats.st_mode, stats.st_uid, stats.st_gid,
                                          stats.st_atime, stats.st_mtime})
                             : Value());
  }
  if (errno != 0) throw systemFailure("readdir", errno);
  return entries;
}

}  // namespace

FileJob findFileJob(const std::string& name) {
  if (name == "file.copyExtendedAttributes") return copyExtendedAttributes;
  return name == "folder.list" ? listFolder : nullptr;
}

}  // namespace sshts
