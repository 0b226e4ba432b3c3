#pragma once

// Local files. Paths and names are bytes, which Windows reads as UTF-8. Every call may block, and
// throws a Failure with an errno unless its comment says otherwise.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "platform/owned_handle.h"
#include "platform/socket.h"

namespace sshts::platform {

// The type bits of a mode, which SFTP has from Unix.
constexpr uint32_t kTypeBits = 0170000, kRegularType = 0100000, kFolderType = 0040000,
                   kLinkType = 0120000;

struct FileInfo {
  int64_t size;
  uint32_t mode, uid, gid;
  // In seconds since 1970.
  int64_t atime, mtime;

  bool isRegular() const { return (mode & kTypeBits) == kRegularType; }
};

struct FolderEntry {
  std::string name;
  // Missing if the entry could not be looked at.
  std::optional<FileInfo> info;
};

struct Space {
  uint64_t blockSize, blocks, freeBlocks, availableBlocks, files, freeFiles;
};

struct OpenMode {
  bool reads, writes, appends, creates, isExclusive, truncates;
  uint32_t permissions;
};

struct FileKind {
  // A descriptor, or a HANDLE of Windows.
  using Type = intptr_t;
  static constexpr Type kNone = -1;
  static void close(Type handle);
};

class File : public OwnedHandle<FileKind> {
 public:
  using OwnedHandle::OwnedHandle;

  // Duplicates one of Node's descriptors, which Node may then close at any time.
  static File duplicate(int descriptor);
  // It does not wait for a pipe's writer.
  static File openToRead(const std::string& path);
  // Fails if the name is taken. Where files have modes, only the owner has access.
  static File create(const std::string& path);

  // Each returns the count of bytes, which may be short. A read returns 0 at the end of the file.
  int64_t readAt(char* out, size_t length, int64_t offset) const;
  int64_t writeAt(std::string_view bytes, int64_t offset) const;

  FileInfo info() const;
  void setMode(uint32_t mode) const;
  void setTimes(int64_t atime, int64_t mtime) const;
  void truncate(int64_t size) const;
  void sync() const;
  // Unlike the destructor, this reports a failure. It is where NFS and quotas report a lost write.
  void close();

  // Makes the parts that are not written stay holes. It never throws.
  void allowHoles() const;
  // Makes a range read as zeros, and frees its room. False where that is not possible.
  bool punchHole(int64_t offset, int64_t length) const;
  // Gives this file the ACL and the other extended attributes of the one at `path`, which it is
  // about to replace. True if that ACL includes the mode. Only a failure to copy an ACL throws.
  bool inheritAttributes(const std::string& path) const;
  // Takes all access from other users, on a system where the mode does not do that.
  void restrictToOwner() const;

  // For a pipe, a socket or a device: the same file, to be polled. Windows throws UNSUPPORTED.
  Socket intoStream() &&;
};

// An open folder. Its methods take one name, and never follow a link that has this name, so a walk
// through Folders cannot be led astray by renames and links.
class Folder : public OwnedHandle<FileKind> {
 public:
  using OwnedHandle::OwnedHandle;

  // This follows links.
  static Folder open(const std::string& path);

  // ENOTDIR for a link.
  Folder openFolder(const std::string& name) const;
  // ELOOP for a link. It does not wait for a pipe's other end.
  File openFile(const std::string& name, const OpenMode& mode) const;
  // The name "." is the folder itself, here and in setMode() and setTimes().
  FileInfo info(const std::string& name) const;
  // EINVAL for anything but a link. Windows gives EACCES for a link.
  std::string readLink(const std::string& name) const;
  std::vector<FolderEntry> list() const;
  Space space() const;

  void setMode(const std::string& name, uint32_t mode) const;
  void setTimes(const std::string& name, int64_t atime, int64_t mtime) const;
  void makeFolder(const std::string& name, uint32_t mode) const;
  // ENOTSUP on Windows.
  void makeLink(const std::string& name, const std::string& text) const;
  void remove(const std::string& name, bool isFolder) const;
  // It replaces a file that has the new name.
  void rename(const std::string& name, const Folder& to, const std::string& newName) const;
  void hardLink(const std::string& name, const Folder& to, const std::string& newName) const;
};

// Without `mayReplace` it fails where something has the new name, or the file system cannot promise
// that.
void renameFile(const std::string& from, const std::string& to, bool mayReplace);
// It never throws.
void removeFile(const std::string& path);
// Whether users besides this one and the administrators own the file or may write to it.
bool mayOthersWrite(const std::string& path);

}  // namespace sshts::platform
