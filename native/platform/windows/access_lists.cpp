// On Windows a file's access control list, and not its mode, says who may read and write it.

#include "platform/windows/common.h"

namespace sshts::platform {
namespace {

// A file's security descriptor. Empty on a file system without any, such as FAT.
std::vector<char> securityOf(const std::string& path, SECURITY_INFORMATION parts) {
  const std::wstring wide = longPath(path);
  std::vector<char> descriptor;
  for (DWORD size = 0;
       !GetFileSecurityW(wide.c_str(), parts, descriptor.data(), descriptor.size(), &size);
       descriptor.resize(size)) {
    if (errnoOf(GetLastError()) == ENOTSUP) return {};
    check("getacl", GetLastError() == ERROR_INSUFFICIENT_BUFFER);
  }
  return descriptor;
}

void setAccessList(const File& file, PSECURITY_DESCRIPTOR descriptor) {
  const File changeable(reinterpret_cast<intptr_t>(
      ReOpenFile(handleOf(file), READ_CONTROL | WRITE_DAC, kShareAll, 0)));
  check("setacl", changeable.isOpen());
  check("setacl",
        SetKernelObjectSecurity(handleOf(changeable), DACL_SECURITY_INFORMATION, descriptor) ||
            errnoOf(GetLastError()) == ENOTSUP);
}

// The user that this process runs as.
class OwnUser {
 public:
  OwnUser() {
    HANDLE handle;
    check("getuid", OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &handle));
    const File token(reinterpret_cast<intptr_t>(handle));
    DWORD size;
    check("getuid", GetTokenInformation(handle, TokenUser, bytes_, sizeof bytes_, &size));
  }
  PSID sid() const { return reinterpret_cast<const TOKEN_USER*>(bytes_)->User.Sid; }

 private:
  alignas(TOKEN_USER) char bytes_[sizeof(TOKEN_USER) + SECURITY_MAX_SID_SIZE];
};

}  // namespace

bool File::inheritAttributes(const std::string& path) const {
  std::vector<char> old = securityOf(path, DACL_SECURITY_INFORMATION);
  if (!old.empty()) setAccessList(*this, old.data());
  return false;
}

void File::restrictToOwner() const {
  alignas(ACL) char bytes[sizeof(ACL) + sizeof(ACCESS_ALLOWED_ACE) + SECURITY_MAX_SID_SIZE];
  const auto list = reinterpret_cast<ACL*>(bytes);
  SECURITY_DESCRIPTOR descriptor;
  check("setacl",
        InitializeAcl(list, sizeof bytes, ACL_REVISION) &&
            AddAccessAllowedAce(list, ACL_REVISION, FILE_ALL_ACCESS, OwnUser().sid()) &&
            InitializeSecurityDescriptor(&descriptor, SECURITY_DESCRIPTOR_REVISION) &&
            SetSecurityDescriptorDacl(&descriptor, true, list, false) &&
            SetSecurityDescriptorControl(&descriptor, SE_DACL_PROTECTED, SE_DACL_PROTECTED));
  setAccessList(*this, &descriptor);
}

// As OpenSSH for Windows does, it trusts the user, the administrators and the system.
bool mayOthersWrite(const std::string& path) {
  if (longPath(path).starts_with(LR"(\\.\)")) return false;
  std::vector<char> descriptor =
      securityOf(path, OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION);
  if (descriptor.empty()) return true;
  const OwnUser user;
  const auto isTrusted = [&](PSID who) {
    return who && (EqualSid(who, user.sid()) || IsWellKnownSid(who, WinBuiltinAdministratorsSid) ||
                   IsWellKnownSid(who, WinLocalSystemSid) ||
                   IsWellKnownSid(who, WinCreatorOwnerRightsSid));
  };
  PSID owner = nullptr;
  ACL* list = nullptr;
  BOOL hasList = false, isDefault;
  GetSecurityDescriptorOwner(descriptor.data(), &owner, &isDefault);
  GetSecurityDescriptorDacl(descriptor.data(), &hasList, &list, &isDefault);
  if (!isTrusted(owner) || !hasList || !list) return true;
  constexpr DWORD kWrites =
      FILE_WRITE_DATA | FILE_APPEND_DATA | WRITE_DAC | WRITE_OWNER | GENERIC_WRITE | GENERIC_ALL;
  void* raw;
  for (DWORD index = 0; GetAce(list, index, &raw); index++) {
    auto* entry = static_cast<ACCESS_ALLOWED_ACE*>(raw);
    if (entry->Header.AceType == ACCESS_ALLOWED_ACE_TYPE && entry->Mask & kWrites &&
        !isTrusted(&entry->SidStart))
      return true;
  }
  return false;
}

}  // namespace sshts::platform
