#include "auth/kerberos.h"

#include "platform/process.h"

namespace sshts {
namespace {

// The C binding of RFC 2744. Declaring it here spares the build Kerberos's headers.
using Status = uint32_t;
struct Buffer {
  size_t length = 0;
  void* value = nullptr;
};
struct Oid {
  uint32_t length;
  const char* elements;
};
constexpr Oid kKerberos{KerberosContext::kMechanism.size(), KerberosContext::kMechanism.data()};
constexpr Oid kUserName{10, "\x2a\x86\x48\x86\xf7\x12\x01\x02\x01\x01"};
constexpr Oid kHostBasedService{10, "\x2a\x86\x48\x86\xf7\x12\x01\x02\x01\x04"};
constexpr uint32_t kDelegate = 1, kMutual = 2, kIntegrity = 32;
constexpr Status kContinueNeeded = 1, kErrorBits = 0xffff0000;
constexpr int kInitiate = 1, kMajorStatus = 1, kMinorStatus = 2;

struct Library {
  template <typename... Arguments>
  using Function = Status (*)(Status* minor, Arguments...);

  Library() {
    const auto find = [&]<typename F>(F& function, const char* name) {
      return (function = reinterpret_cast<F>(platform::findGssapiFunction(name))) != nullptr;
    };
    loaded = find(importName, "gss_import_name") && find(acquireCredential, "gss_acquire_cred") &&
             find(initContext, "gss_init_sec_context") && find(getMic, "gss_get_mic") &&
             find(displayStatus, "gss_display_status") &&
             find(releaseBuffer, "gss_release_buffer") && find(releaseName, "gss_release_name") &&
             find(releaseCredential, "gss_release_cred") &&
             find(deleteContext, "gss_delete_sec_context");
  }

  bool loaded;
  Function<Buffer*, const Oid*, void**> importName;
  Function<void*, uint32_t, void*, int, void**, void*, uint32_t*> acquireCredential;
  Function<void*, void**, void*, const Oid*, uint32_t, uint32_t, void*, Buffer*, Oid**, Buffer*,
           uint32_t*, uint32_t*>
      initContext;
  Function<void*, uint32_t, Buffer*, Buffer*> getMic;
  Function<Status, int, const Oid*, uint32_t*, Buffer*> displayStatus;
  Function<Buffer*> releaseBuffer;
  Function<void**> releaseName;
  Function<void**> releaseCredential;
  Function<void**, Buffer*> deleteContext;
};

const Library& gss() {
  static const Library library;
  return library;
}

std::string take(Buffer& buffer) {
  std::string bytes =
      buffer.value ? std::string(static_cast<char*>(buffer.value), buffer.length) : "";
  Status ignored;
  gss().releaseBuffer(&ignored, &buffer);
  return bytes;
}

}  // namespace

bool KerberosContext::isAvailable() { return gss().loaded; }

KerberosContext::~KerberosContext() {
  if (context_) gss().deleteContext(&minor_, &context_, nullptr);
  if (credential_) gss().releaseCredential(&minor_, &credential_);
  if (clientName_) gss().releaseName(&minor_, &clientName_);
  if (serviceName_) gss().releaseName(&minor_, &serviceName_);
}

bool KerberosContext::succeeded(Status major) {
  if (!(major & kErrorBits)) return true;
  Buffer text;
  Status ignored;
  uint32_t position = 0;
  gss().displayStatus(&ignored, minor_ ? minor_ : major, minor_ ? kMinorStatus : kMajorStatus,
                      nullptr, &position, &text);
  error_ = take(text).c_str();
  return false;
}

bool KerberosContext::prepare() {
  if (!isAvailable()) {
    error_ = "libgssapi_krb5.so.2 is not installed; it is used on Linux only";
    return false;
  }
  Buffer service{service_.size(), service_.data()}, client{client_.size(), client_.data()};
  if (!succeeded(gss().importName(&minor_, &service, &kHostBasedService, &serviceName_)))
    return false;
  if (client_.empty()) return true;
  return succeeded(gss().importName(&minor_, &client, &kUserName, &clientName_)) &&
         succeeded(gss().acquireCredential(&minor_, clientName_, 0, nullptr, kInitiate,
                                           &credential_, nullptr, nullptr));
}

void KerberosContext::step(std::string input) {
  if (!serviceName_ && !prepare()) return;
  Buffer in{input.size(), input.data()}, out;
  const uint32_t flags = kMutual | kIntegrity | (delegate_ ? kDelegate : 0);
  const Status major = gss().initContext(&minor_, credential_, &context_, serviceName_, &kKerberos,
                                         flags, 0, nullptr, &in, nullptr, &out, nullptr, nullptr);
  established_ = succeeded(major) && !(major & kContinueNeeded);
  output_ = take(out);
}

void KerberosContext::sign(std::string message) {
  Buffer in{message.size(), message.data()}, out;
  succeeded(gss().getMic(&minor_, context_, 0, &in, &out));
  output_ = take(out);
}

}  // namespace sshts
