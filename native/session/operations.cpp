#include <libssh/callbacks.h>

#include "keys/key.h"
#include "platform/process.h"
#include "seams/auth.h"
#include "seams/spare_key_pair.h"
#include "session/bridge.h"
#include "session/dial.h"
#include "session/session.h"

namespace sshts {
namespace {

Value peerAddress(platform::SocketHandle socket) {
  const Value peer = endpointOf(socket, getpeername);
  return peer.isNull() ? peer : peer["host"];
}

void setOption(Session& session, ssh_options_e option, const void* value) {
  if (ssh_options_set(session.raw(), option, value) < 0) {
    throw Failure{"UNSUPPORTED", ssh_get_error(session.raw())};
  }
}

void configure(Session& session, const Value& options) {
  constexpr std::pair<ssh_options_e, const char*> kLists[] = {
      {SSH_OPTIONS_KEY_EXCHANGE, "kex"},
      {SSH_OPTIONS_HOSTKEYS, "hostSignatures"},
      {SSH_OPTIONS_CIPHERS_C_S, "ciphers"},
      {SSH_OPTIONS_CIPHERS_S_C, "ciphers"},
      {SSH_OPTIONS_HMAC_C_S, "macs"},
      {SSH_OPTIONS_HMAC_S_C, "macs"},
      {SSH_OPTIONS_PUBLICKEY_ACCEPTED_TYPES, "publicKeys"},
  };
  for (const auto& [option, name] : kLists) setOption(session, option, options[name].text());
  session.offerHostKeys(options["hostKeys"].text());
  const bool compress = options["compression"].flag();
  setOption(session, SSH_OPTIONS_COMPRESSION, compress ? "zlib@openssh.com,zlib,none" : "no");
  const uint64_t rekeyBytes = options["rekeyBytes"].integerOr(0);
  const uint32_t rekeySeconds = options["rekeySeconds"].integerOr(0);
  setOption(session, SSH_OPTIONS_REKEY_DATA, &rekeyBytes);
  setOption(session, SSH_OPTIONS_REKEY_TIME, &rekeySeconds);
  // libssh needs a host and a user, but uses neither: lib/ decides on trust, and names the user in
  // each request.
  setOption(session, SSH_OPTIONS_HOST, "peer");
  setOption(session, SSH_OPTIONS_USER, "user");
}

// libssh keeps its log settings per thread, which here means per session.
void forwardLog(Session& session, int level) {
  ssh_set_log_userdata(&session);
  ssh_set_log_level(level);
  ssh_set_log_callback([](int priority, const char*, const char* line, void* self) {
    static_cast<Session*>(self)->emit(kSessionItself, "log", List{line, priority});
  });
}

Value describeConnection(const Session& session) {
  ssh_session raw = session.raw();
  const HostKey& hostKey = session.hostKey();
  if (!hostKey.key()) throw Failure{"CONNECTION_LOST", "the server sent no host key"};
  const Record algorithms{
      {"kex", ssh_get_kex_algo(raw)},
      {"hostKey", seams::negotiatedAlgorithm(raw, SSH_HOSTKEYS)},
      {"cipherIn", ssh_get_cipher_in(raw)},
      {"cipherOut", ssh_get_cipher_out(raw)},
      {"macIn", ssh_get_hmac_in(raw)},
      {"macOut", ssh_get_hmac_out(raw)},
      {"compressionIn", seams::negotiatedAlgorithm(raw, SSH_COMP_S_C)},
      {"compressionOut", seams::negotiatedAlgorithm(raw, SSH_COMP_C_S)},
  };
  return Record{{"hostKey", publicKeyBase64(hostKey.key())},
                {"hostSignature", Bytes{hostKey.signature()}},
                {"sessionId", Bytes{std::string(seams::sessionId(raw))}},
                {"address", peerAddress(ssh_get_fd(raw))},
                {"serverBanner", ssh_get_serverbanner(raw)},
                {"clientBanner", ssh_get_clientbanner(raw)},
                {"algorithms", algorithms}};
}

// A download can then double its rate each round trip from the start.
constexpr int kFirstReceiveWindow = 2 << 20;

platform::Socket openSocket(Call& call) {
  if (call["dial"].isNull()) return takeStream(call.session, call["stream"]);
  platform::Socket socket = dial(call["dial"]);
  platform::widenReceiveWindow(socket.get(), kFirstReceiveWindow);
  return socket;
}

Value connect(Call& call) {
  Session& session = call.session;
  if (session.hasSocket()) throw Failure{"INTERNAL", "the session has connected before"};
  forwardLog(session, call["logLevel"].integer());
  configure(session, call["protocol"]);
  if (call["protocol"]["kex"].bytes().find("sntrup761") != std::string::npos)
    seams::prepareKeyPair();
  session.attachSocket(openSocket(call), [&](socket_t fd) {
    setOption(session, SSH_OPTIONS_FD, &fd);
    ssh_connect(session.raw());
    seams::skipGreeting(session.raw());
  });
  if (session.complete([&] { return ssh_connect(session.raw()); }) != SSH_OK) {
    throw Failure{"CONNECTION_LOST", ssh_get_error(session.raw())};
  }
  return describeConnection(session);
}

Value keepalive(Call& call) {
  const std::chrono::milliseconds interval(call["interval"].integer());
  call.session.keepalive().start(interval, call["maxUnanswered"].integer());
  return {};
}

// Returns the answer's bytes, or nothing when the server refuses.
Value request(Call& call) {
  const auto answer = call.session.globalRequests().send(call.session.raw(), call["name"].bytes(),
                                                         call["fields"].bytes());
  call.session.scheduler().wait(answer->arrival, [&] { return answer->arrived; });
  return answer->payload ? Value(Bytes{*answer->payload}) : Value();
}

// Returns the round-trip time in microseconds, after adding a sample from another connection to the
// same server.
Value roundTrip(Call& call) {
  ChannelTable& channels = call.session.channels();
  if (!call["microseconds"].isNull())
    channels.noteRoundTrip(std::chrono::microseconds(call["microseconds"].integer()));
  return channels.roundTrip() / std::chrono::microseconds(1);
}

// A connection to this machine is most likely one to a proxy, and says nothing of the network
// behind that.
bool leavesThisMachine(platform::SocketHandle socket) {
  return !peerAddress(socket).isNull() && !hasLoopbackPeer(socket);
}

Value traffic(Call& call) {
  Session& session = call.session;
  const auto socket = session.hasSocket() ? ssh_get_fd(session.raw()) : platform::kNoSocket;
  const auto tcp = leavesThisMachine(socket) ? platform::tcpStateOf(socket) : platform::TcpState{};
  return Record{{"bytes", session.trafficBytes()},
                {"inflation", tcp.inflation},
                {"bytesInFlight", tcp.bytesInFlight}};
}

Value trafficClass(Call& call) {
  if (call.session.hasSocket())
    setTrafficClass(ssh_get_fd(call.session.raw()), call["value"].integer());
  return {};
}

Value pin(Call& call) {
  platform::pinThread(call["cpu"].integer());
  return {};
}

Value send(Call& call) {
  seams::sendMessage(call.session.raw(), call["message"].bytes());
  return {};
}

Value cancel(Call& call) {
  call.session.scheduler().cancel(call["operation"].integer());
  return {};
}

Value close(Call& call) {
  call.session.scheduler().stop({"CLOSED", "the session is closed"});
  return {};
}

const Operations operations{
    {"session.connect", connect}, {"session.keepalive", keepalive},
    {"session.request", request}, {"session.send", send},
    {"session.pin", pin},         {"session.roundTrip", roundTrip},
    {"session.traffic", traffic}, {"session.cancel", cancel},
    {"session.close", close},     {"session.trafficClass", trafficClass},
};

}  // namespace
}  // namespace sshts
