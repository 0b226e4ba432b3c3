#pragma once

// What the files of this folder share.

#include <string>
#include <string_view>

#include "platform/file.h"
#include "runtime/failure.h"

namespace sshts::platform {

// Converts an error of Windows or of Winsock to the errno that Node would name.
int errnoOf(DWORD error);

// Throws the calling thread's last error unless the call has succeeded.
inline void check(const char* call, bool hasSucceeded) {
  if (!hasSucceeded) throw systemFailure(call, errnoOf(GetLastError()));
}

inline HANDLE handleOf(const OwnedHandle<FileKind>& file) {
  return reinterpret_cast<HANDLE>(file.get());
}

template <typename Function>
Function* findExport(HMODULE module, const char* name) {
  return reinterpret_cast<Function*>(reinterpret_cast<void*>(GetProcAddress(module, name)));
}

// A function of the program that has loaded the addon, whatever that is called. Null if it has
// none.
void* findHostExport(const char* name);

std::wstring toWide(std::string_view text);
std::string fromWide(std::wstring_view text);
// The path in the form that may be longer than 260 characters.
std::wstring longPath(const std::string& path);

constexpr DWORD kShareAll = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

// Whether a file with these attributes and this reparse tag is a symbolic link or a junction. Other
// reparse points, such as OneDrive's, are plain files.
inline bool isLink(DWORD attributes, DWORD tag) {
  return attributes & FILE_ATTRIBUTE_REPARSE_POINT && IsReparseTagNameSurrogate(tag);
}

// The modes are those of portableMode() in lib/system/windows.ts.
FileInfo describeFile(DWORD attributes, DWORD tag, int64_t size, int64_t accessed, int64_t written);

}  // namespace sshts::platform
