// Only the NT layer of Windows opens a name inside an open folder. It also knows no device names.

#include "platform/file.h"

#include <winternl.h>

#include <cstring>

#include "platform/windows/common.h"
#include "runtime/owned.h"

namespace sshts::platform {
namespace {

constexpr DWORD kFolderAccess = FILE_LIST_DIRECTORY | FILE_TRAVERSE;

void checkStatus(const char* call, NTSTATUS status) {
  constexpr auto kIsFolder = static_cast<NTSTATUS>(0xc00000ba);
  if (status >= 0) return;
  throw systemFailure(call, status == kIsFolder ? EISDIR : errnoOf(RtlNtStatusToDosError(status)));
}

// A backslash would take several steps, and a colon names a stream.
std::wstring oneName(const std::string& name) {
  if (name == ".." || name.find_first_of("\\/:") != name.npos) throw systemFailure("open", EINVAL);
  if (name.size() > 1024) throw systemFailure("open", ENAMETOOLONG);
  return name == "." ? std::wstring() : toWide(name);
}

// An empty name opens `folder` itself again.
File openIn(HANDLE folder, std::wstring name, DWORD access, ULONG disposition, ULONG options) {
  const auto size = static_cast<USHORT>(name.size() * sizeof(wchar_t));
  UNICODE_STRING text{size, size, name.data()};
  OBJECT_ATTRIBUTES where{};
  InitializeObjectAttributes(&where, &text, OBJ_CASE_INSENSITIVE, folder, nullptr);
  IO_STATUS_BLOCK result;
  HANDLE handle;
  checkStatus("open", NtCreateFile(&handle, access | SYNCHRONIZE | FILE_READ_ATTRIBUTES, &where,
                                   &result, nullptr, FILE_ATTRIBUTE_NORMAL, kShareAll, disposition,
                                   options | FILE_SYNCHRONOUS_IO_NONALERT, nullptr, 0));
  return File(reinterpret_cast<intptr_t>(handle));
}

// Opens what has the name, even if that is a link.
File openEntry(const Folder& folder, const std::string& name, DWORD access,
               ULONG disposition = FILE_OPEN, ULONG options = 0) {
  return openIn(handleOf(folder), oneName(name), access, disposition,
                options | FILE_OPEN_REPARSE_POINT);
}

// Throws `error` for a link. Any other reparse point is opened again through its filter, which
// supplies the contents.
File unlessLink(File entry, DWORD access, int error) {
  BY_HANDLE_FILE_INFORMATION info;
  check("open", GetFileInformationByHandle(handleOf(entry), &info));
  if (!(info.dwFileAttributes & FILE_ATTRIBUTE_REPARSE_POINT)) return entry;
  if ((entry.info().mode & kTypeBits) == kLinkType) throw systemFailure("open", error);
  return openIn(handleOf(entry), {}, access, FILE_OPEN, 0);
}

// A rename and a hard link take the same request.
void giveName(const File& entry, FILE_INFORMATION_CLASS how, const Folder& folder,
              const std::string& name) {
  const std::wstring wide = oneName(name);
  const size_t size = wide.size() * sizeof(wchar_t);
  std::vector<char> bytes(sizeof(FILE_RENAME_INFO) + size);
  auto* request = reinterpret_cast<FILE_RENAME_INFO*>(bytes.data());
  request->ReplaceIfExists = how == FileRenameInformation;
  request->RootDirectory = handleOf(folder);
  request->FileNameLength = size;
  std::memcpy(bytes.data() + offsetof(FILE_RENAME_INFO, FileName), wide.data(), size);
  IO_STATUS_BLOCK result;
  checkStatus("rename", NtSetInformationFile(handleOf(entry), &result, request, bytes.size(), how));
}

}  // namespace

Folder Folder::open(const std::string& path) {
  const std::wstring wide = longPath(path + "/");
  File entry(reinterpret_cast<intptr_t>(
      CreateFileW(wide.c_str(), kFolderAccess | FILE_READ_ATTRIBUTES, kShareAll, nullptr,
                  OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS, nullptr)));
  check("open", entry.isOpen());
  return Folder(entry.release());
}

Folder Folder::openFolder(const std::string& name) const {
  File entry = openEntry(*this, name, kFolderAccess, FILE_OPEN, FILE_DIRECTORY_FILE);
  return Folder(unlessLink(std::move(entry), kFolderAccess, ENOTDIR).release());
}

File Folder::openFile(const std::string& name, const OpenMode& mode) const {
  DWORD access =
      (mode.writes ? FILE_GENERIC_WRITE : 0) | (mode.reads || !mode.writes ? FILE_GENERIC_READ : 0);
  if (mode.appends && !mode.truncates) access &= ~FILE_WRITE_DATA;
  const ULONG disposition = !mode.creates      ? FILE_OPEN
                            : mode.isExclusive ? FILE_CREATE
                                               : FILE_OPEN_IF;
  File file = unlessLink(openEntry(*this, name, access, disposition, FILE_NON_DIRECTORY_FILE),
                         access, ELOOP);
  if (mode.truncates && mode.writes) file.truncate(0);
  return file;
}

FileInfo Folder::info(const std::string& name) const {
  if (name != ".") return openEntry(*this, name, 0).info();
  File borrowed(get());
  const AtExit giveBack([&] { borrowed.release(); });
  return borrowed.info();
}

// A link's text may name another drive or machine, so none is read.
std::string Folder::readLink(const std::string& name) const {
  throw systemFailure("readlink", (info(name).mode & kTypeBits) == kLinkType ? EACCES : EINVAL);
}

std::vector<FolderEntry> Folder::list() const {
  std::vector<FolderEntry> entries;
  std::vector<int64_t> buffer(8192);
  for (auto step = FileIdBothDirectoryRestartInfo; GetFileInformationByHandleEx(
           handleOf(*this), step, buffer.data(), buffer.size() * sizeof buffer[0]);
       step = FileIdBothDirectoryInfo) {
    for (const char* next = reinterpret_cast<const char*>(buffer.data()); next;) {
      const auto& entry = *reinterpret_cast<const FILE_ID_BOTH_DIR_INFO*>(next);
      next = entry.NextEntryOffset ? next + entry.NextEntryOffset : nullptr;
      const std::wstring_view name(entry.FileName, entry.FileNameLength / sizeof(wchar_t));
      if (name == L"." || name == L"..") continue;
      // For a reparse point, EaSize holds the tag.
      entries.push_back(
          {fromWide(name),
           describeFile(entry.FileAttributes, entry.EaSize, entry.EndOfFile.QuadPart,
                        entry.LastAccessTime.QuadPart, entry.LastWriteTime.QuadPart)});
    }
  }
  // An empty drive has not even the two dots.
  check("readdir", GetLastError() == ERROR_NO_MORE_FILES || GetLastError() == ERROR_FILE_NOT_FOUND);
  return entries;
}

Space Folder::space() const {
  FILE_FS_FULL_SIZE_INFORMATION size;
  IO_STATUS_BLOCK result;
  checkStatus("statfs", NtQueryVolumeInformationFile(handleOf(*this), &result, &size, sizeof size,
                                                     FileFsFullSizeInformation));
  const auto count = [](LARGE_INTEGER units) { return static_cast<uint64_t>(units.QuadPart); };
  return {uint64_t{size.SectorsPerAllocationUnit} * size.BytesPerSector,
          count(size.TotalAllocationUnits),
          count(size.ActualAvailableAllocationUnits),
          count(size.CallerAvailableAllocationUnits),
          0,
          0};
}

void Folder::setMode(const std::string& name, uint32_t mode) const {
  openEntry(*this, name, FILE_WRITE_ATTRIBUTES).setMode(mode);
}

void Folder::setTimes(const std::string& name, int64_t atime, int64_t mtime) const {
  openEntry(*this, name, FILE_WRITE_ATTRIBUTES).setTimes(atime, mtime);
}

void Folder::makeFolder(const std::string& name, uint32_t) const {
  openEntry(*this, name, FILE_LIST_DIRECTORY, FILE_CREATE, FILE_DIRECTORY_FILE);
}

void Folder::makeLink(const std::string&, const std::string&) const {
  throw systemFailure("symlink", ENOTSUP);
}

void Folder::remove(const std::string& name, bool isFolder) const {
  const File entry = openEntry(*this, name, DELETE | FILE_WRITE_ATTRIBUTES);
  if (((entry.info().mode & kTypeBits) == kFolderType) != isFolder)
    throw systemFailure("unlink", isFolder ? ENOTDIR : EISDIR);
  // A read-only file cannot be deleted.
  entry.setMode(0644);
  FILE_DISPOSITION_INFO request{true};
  check("unlink",
        SetFileInformationByHandle(handleOf(entry), FileDispositionInfo, &request, sizeof request));
}

void Folder::rename(const std::string& name, const Folder& to, const std::string& newName) const {
  giveName(openEntry(*this, name, DELETE), FileRenameInformation, to, newName);
}

void Folder::hardLink(const std::string& name, const Folder& to, const std::string& newName) const {
  giveName(openEntry(*this, name, FILE_WRITE_ATTRIBUTES), FileLinkInformation, to, newName);
}

}  // namespace sshts::platform
