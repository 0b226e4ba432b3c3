#include "platform/file.h"

#include <winioctl.h>

#include "platform/windows/common.h"

namespace sshts::platform {
namespace {

// Windows counts from 1601, in steps of 100 ns.
constexpr int64_t kTicksPerSecond = 10'000'000, kSecondsBefore1970 = 11'644'473'600;

File openPath(const std::string& path, DWORD access, DWORD disposition) {
  const std::wstring wide = longPath(path);
  File file(reinterpret_cast<intptr_t>(
      CreateFileW(wide.c_str(), access, kShareAll, nullptr, disposition, 0, nullptr)));
  check("open", file.isOpen());
  return file;
}

OVERLAPPED at(int64_t offset) {
  OVERLAPPED position{};
  position.Offset = static_cast<DWORD>(offset);
  position.OffsetHigh = static_cast<DWORD>(offset >> 32);
  return position;
}

template <typename Info>
Info query(const File& file, FILE_INFO_BY_HANDLE_CLASS kind) {
  Info info{};
  check("fstat", GetFileInformationByHandleEx(handleOf(file), kind, &info, sizeof info));
  return info;
}

template <typename Info>
void change(const File& file, FILE_INFO_BY_HANDLE_CLASS kind, Info info) {
  check("setstat", SetFileInformationByHandle(handleOf(file), kind, &info, sizeof info));
}

}  // namespace

FileInfo describeFile(DWORD attributes, DWORD tag, int64_t size, int64_t accessed,
                      int64_t written) {
  const uint32_t mode = isLink(attributes, tag)                 ? kLinkType | 0777
                        : attributes & FILE_ATTRIBUTE_DIRECTORY ? kFolderType | 0755
                        : attributes & FILE_ATTRIBUTE_READONLY  ? kRegularType | 0444
                                                                : kRegularType | 0644;
  const auto seconds = [](int64_t ticks) { return ticks / kTicksPerSecond - kSecondsBefore1970; };
  return {size, mode, 0, 0, seconds(accessed), seconds(written)};
}

void FileKind::close(intptr_t handle) { CloseHandle(reinterpret_cast<HANDLE>(handle)); }

// Node's descriptors belong to its own C runtime, so only its libuv knows their handles.
File File::duplicate(int descriptor) {
  static const auto handleOfDescriptor =
      reinterpret_cast<HANDLE (*)(int)>(findHostExport("uv_get_osfhandle"));
  if (!handleOfDescriptor)
    throw Failure{"UNSUPPORTED", "this runtime does not share its open files with addons"};
  const HANDLE process = GetCurrentProcess(), original = handleOfDescriptor(descriptor);
  if (original == INVALID_HANDLE_VALUE) throw systemFailure("dup", EBADF);
  HANDLE copy;
  check("dup", DuplicateHandle(process, original, process, &copy, 0, false, DUPLICATE_SAME_ACCESS));
  return File(reinterpret_cast<intptr_t>(copy));
}

File File::openToRead(const std::string& path) {
  return openPath(path, GENERIC_READ, OPEN_EXISTING);
}

File File::create(const std::string& path) {
  return openPath(path, GENERIC_WRITE | FILE_READ_ATTRIBUTES, CREATE_NEW);
}

int64_t File::readAt(char* out, size_t length, int64_t offset) const {
  OVERLAPPED position = at(offset);
  DWORD count = 0;
  check("read", ReadFile(handleOf(*this), out, length, &count, &position) ||
                    GetLastError() == ERROR_HANDLE_EOF);
  return count;
}

int64_t File::writeAt(std::string_view bytes, int64_t offset) const {
  OVERLAPPED position = at(offset);
  DWORD count = 0;
  check("write", WriteFile(handleOf(*this), bytes.data(), bytes.size(), &count, &position));
  return count;
}

FileInfo File::info() const {
  const auto basic = query<FILE_BASIC_INFO>(*this, FileBasicInfo);
  const DWORD tag = basic.FileAttributes & FILE_ATTRIBUTE_REPARSE_POINT
                        ? query<FILE_ATTRIBUTE_TAG_INFO>(*this, FileAttributeTagInfo).ReparseTag
                        : 0;
  return describeFile(basic.FileAttributes, tag,
                      query<FILE_STANDARD_INFO>(*this, FileStandardInfo).EndOfFile.QuadPart,
                      basic.LastAccessTime.QuadPart, basic.LastWriteTime.QuadPart);
}

// Of a mode, Windows keeps only whether a file is writable.
void File::setMode(uint32_t mode) const {
  const DWORD before = query<FILE_BASIC_INFO>(*this, FileBasicInfo).FileAttributes;
  const DWORD after =
      mode & 0200 ? before & ~FILE_ATTRIBUTE_READONLY : before | FILE_ATTRIBUTE_READONLY;
  if (after == before || before & FILE_ATTRIBUTE_DIRECTORY) return;
  FILE_BASIC_INFO info{};
  info.FileAttributes = after ? after : FILE_ATTRIBUTE_NORMAL;
  change(*this, FileBasicInfo, info);
}

void File::setTimes(int64_t atime, int64_t mtime) const {
  FILE_BASIC_INFO info{};
  info.LastAccessTime.QuadPart = (atime + kSecondsBefore1970) * kTicksPerSecond;
  info.LastWriteTime.QuadPart = (mtime + kSecondsBefore1970) * kTicksPerSecond;
  change(*this, FileBasicInfo, info);
}

void File::truncate(int64_t size) const {
  FILE_END_OF_FILE_INFO info;
  info.EndOfFile.QuadPart = size;
  change(*this, FileEndOfFileInfo, info);
}

void File::sync() const { check("fsync", FlushFileBuffers(handleOf(*this))); }

void File::close() {
  if (isOpen()) check("write", CloseHandle(reinterpret_cast<HANDLE>(release())));
}

void File::allowHoles() const {
  DWORD unused;
  DeviceIoControl(handleOf(*this), FSCTL_SET_SPARSE, nullptr, 0, nullptr, 0, &unused, nullptr);
}

bool File::punchHole(int64_t offset, int64_t length) const {
  // FSCTL_SET_ZERO_DATA does not extend a file, as a skipped write does not either.
  FILE_ZERO_DATA_INFORMATION range;
  range.FileOffset.QuadPart = offset;
  range.BeyondFinalZero.QuadPart = offset + length;
  DWORD unused;
  return DeviceIoControl(handleOf(*this), FSCTL_SET_ZERO_DATA, &range, sizeof range, nullptr, 0,
                         &unused, nullptr);
}

Socket File::intoStream() && {
  throw Failure{"UNSUPPORTED", "on Windows a transfer takes no pipe or device; use a stream"};
}

void renameFile(const std::string& from, const std::string& to, bool mayReplace) {
  const std::wstring source = longPath(from), target = longPath(to);
  check("rename",
        MoveFileExW(source.c_str(), target.c_str(), mayReplace ? MOVEFILE_REPLACE_EXISTING : 0));
}

void removeFile(const std::string& path) {
  try {
    const std::wstring wide = longPath(path);
    // A read-only file cannot be deleted.
    SetFileAttributesW(wide.c_str(), FILE_ATTRIBUTE_NORMAL);
    DeleteFileW(wide.c_str());
  } catch (const Failure&) {
    // No file can have such a path.
  }
}

}  // namespace sshts::platform
