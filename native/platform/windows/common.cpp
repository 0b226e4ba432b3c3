#include "platform/windows/common.h"

namespace sshts::platform {

int errnoOf(DWORD error) {
  constexpr std::pair<DWORD, int> kErrnos[] = {
      {ERROR_FILE_NOT_FOUND, ENOENT},
      {ERROR_PATH_NOT_FOUND, ENOENT},
      {ERROR_INVALID_NAME, ENOENT},
      {ERROR_INVALID_DRIVE, ENOENT},
      {ERROR_BAD_NETPATH, ENOENT},
      {ERROR_BAD_NET_NAME, ENOENT},
      {ERROR_DELETE_PENDING, ENOENT},
      {ERROR_ACCESS_DENIED, EACCES},
      {ERROR_PRIVILEGE_NOT_HELD, EPERM},
      {ERROR_WRITE_PROTECT, EROFS},
      {ERROR_FILE_EXISTS, EEXIST},
      {ERROR_ALREADY_EXISTS, EEXIST},
      {ERROR_DIRECTORY, ENOTDIR},
      {ERROR_DIR_NOT_EMPTY, ENOTEMPTY},
      {ERROR_DISK_FULL, ENOSPC},
      {ERROR_HANDLE_DISK_FULL, ENOSPC},
      {1295, ENOSPC},  // ERROR_DISK_QUOTA_EXCEEDED, which MinGW's headers lack
      {ERROR_FILE_TOO_LARGE, EFBIG},
      {ERROR_SHARING_VIOLATION, EBUSY},
      {ERROR_LOCK_VIOLATION, EBUSY},
      {ERROR_NOT_SAME_DEVICE, EXDEV},
      {ERROR_FILENAME_EXCED_RANGE, ENAMETOOLONG},
      {ERROR_CANT_RESOLVE_FILENAME, ELOOP},
      {ERROR_TOO_MANY_OPEN_FILES, EMFILE},
      {ERROR_INVALID_HANDLE, EBADF},
      {ERROR_INVALID_PARAMETER, EINVAL},
      {ERROR_NOT_SUPPORTED, ENOTSUP},
      {ERROR_INVALID_FUNCTION, ENOTSUP},
      {ERROR_NOT_ENOUGH_MEMORY, ENOMEM},
      {ERROR_OUTOFMEMORY, ENOMEM},
      {WSAEWOULDBLOCK, EAGAIN},
      {WSAEINTR, EINTR},
      {WSAEACCES, EACCES},
      {WSAEINVAL, EINVAL},
      {WSAEMFILE, EMFILE},
      {WSAENOBUFS, ENOBUFS},
      {WSAEAFNOSUPPORT, EAFNOSUPPORT},
      {WSAEADDRINUSE, EADDRINUSE},
      {WSAEADDRNOTAVAIL, EADDRNOTAVAIL},
      {WSAENETDOWN, ENETDOWN},
      {WSAENETUNREACH, ENETUNREACH},
      {WSAEHOSTUNREACH, EHOSTUNREACH},
      {WSAECONNABORTED, ECONNABORTED},
      {WSAECONNREFUSED, ECONNREFUSED},
      {WSAECONNRESET, ECONNRESET},
      {WSAENOTCONN, ENOTCONN},
      {WSAESHUTDOWN, EPIPE},
      {WSAETIMEDOUT, ETIMEDOUT},
  };
  for (const auto& [known, number] : kErrnos)
    if (known == error) return number;
  return EIO;
}

void* findHostExport(const char* name) {
  // A program that embeds Node has it in a library.
  const HMODULE library = GetModuleHandleW(L"libnode.dll");
  return reinterpret_cast<void*>(
      GetProcAddress(library ? library : GetModuleHandleW(nullptr), name));
}

std::wstring toWide(std::string_view text) {
  std::wstring wide(text.size(), L'\0');
  wide.resize(MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, text.data(), text.size(),
                                  wide.data(), wide.size()));
  if (wide.empty()) throw systemFailure("open", text.empty() ? ENOENT : EILSEQ);
  return wide;
}

std::string fromWide(std::wstring_view wide) {
  std::string text(wide.size() * 3, '\0');
  text.resize(WideCharToMultiByte(CP_UTF8, 0, wide.data(), wide.size(), text.data(), text.size(),
                                  nullptr, nullptr));
  return text;
}

std::wstring longPath(const std::string& path) {
  const std::wstring given = toWide(path);
  std::wstring full(GetFullPathNameW(given.c_str(), 0, nullptr, nullptr), L'\0');
  const DWORD length = GetFullPathNameW(given.c_str(), full.size(), full.data(), nullptr);
  check("open", length > 0 && length < full.size());
  full.resize(length);
  if (full.starts_with(LR"(\\?\)") || full.starts_with(LR"(\\.\)")) return full;
  return full.starts_with(LR"(\\)") ? LR"(\\?\UNC)" + full.substr(1) : LR"(\\?\)" + full;
}

}  // namespace sshts::platform
