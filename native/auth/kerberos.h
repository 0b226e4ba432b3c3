#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace sshts {

// A Kerberos security context, through the system's GSSAPI library, which is loaded at first use.
// Its calls block while they talk to a KDC.
class KerberosContext {
 public:
  // The mechanism's object identifier, without its DER header.
  static constexpr std::string_view kMechanism = "\x2a\x86\x48\x86\xf7\x12\x01\x02\x02";
  static bool isAvailable();

  // An empty `client` is the default principal.
  KerberosContext(std::string host, std::string client, bool delegate)
      : service_("host@" + host), client_(std::move(client)), delegate_(delegate) {}
  KerberosContext(const KerberosContext&) = delete;
  ~KerberosContext();

  // Takes the server's token, or none at first, and sets output() or error().
  void step(std::string input);
  // Sets output() to the message's integrity code, or sets error().
  void sign(std::string message);

  const std::string& output() const { return output_; }
  const std::optional<std::string>& error() const { return error_; }
  bool isEstablished() const { return established_; }

 private:
  bool prepare();
  bool succeeded(uint32_t major);

  std::string service_;
  std::string client_;
  const bool delegate_;
  void* serviceName_ = nullptr;
  void* clientName_ = nullptr;
  void* credential_ = nullptr;
  void* context_ = nullptr;
  uint32_t minor_ = 0;
  std::string output_;
  std::optional<std::string> error_;
  bool established_ = false;
};

}  // namespace sshts
