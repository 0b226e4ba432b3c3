// SFTP sessions, and requests that name a path.

#include "runtime/wire.h"
#include "session/session.h"
#include "sftp/attributes.h"
#include "sftp/client.h"

namespace sshts {
namespace {

std::shared_ptr<SftpClient> clientOf(Call& call) {
  return call.session.get<SftpClient>(call["sftp"]);
}

Value start(Call& call) {
  const auto client =
      std::make_shared<SftpClient>(call.session.get<SftpTransport>(call["channel"]));
  client->start(call["command"].isNull() ? "" : call["command"].text());
  call.session.keep(call["sftp"].integer(), client);

  List extensions;
  for (unsigned i = 0; i < sftp_extensions_get_count(client->raw()); i++) {
    extensions.push_back(List{sftp_extensions_get_name(client->raw(), i),
                              sftp_extensions_get_data(client->raw(), i)});
  }
  const sftp_limits_struct& limits = client->limits();
  const std::chrono::duration<double, std::milli> roundTrip = call.session.channels().roundTrip();
  return Record{{"extensions", std::move(extensions)},
                {"roundTrip", roundTrip.count()},
                {"limits", Record{{"maxPacketLength", limits.max_packet_length},
                                  {"maxReadLength", limits.max_read_length},
                                  {"maxWriteLength", limits.max_write_length},
                                  {"maxOpenHandles", limits.max_open_handles}}}};
}

Value close(Call& call) {
  clientOf(call)->close();
  call.session.drop(call["sftp"].integer());
  return {};
}

Value trustHandles(Call& call) {
  clientOf(call)->handleGuard().trustServer();
  return {};
}

// A stat runs without a worker's stack. Programs make tens of thousands at once, and the stacks
// would cost more than the requests.
template <uint8_t Type>
Value attributesOfPath(Call& call) {
  const auto client = clientOf(call);
  auto answer = [&session = call.session, id = call.id, sftp = client->raw()](auto outcome) {
    auto* reply = std::get_if<seams::SftpFrame>(&outcome);
    if (!reply) return session.emit(id, "fail", describe(std::get<Failure>(outcome)));
    const bool isAttributes = reply->type == SSH_FXP_ATTRS;
    sftp_attributes found = isAttributes ? seams::parseAttributes(sftp, *reply) : nullptr;
    if (found) return session.emit(id, "done", takeAttributes(found));
    session.emit(id, "fail",
                 describe(isAttributes ? Failure{"PROTOCOL_ERROR", "the attributes are malformed"}
                                       : SftpClient::statusOf(*reply)));
  };
  client->requestThen(Type, WireWriter().string(call["path"].text()), std::move(answer));
  call.deferred = true;
  return {};
}

template <char* (*Request)(sftp_session, const char*)>
Value pathOfPath(Call& call) {
  const auto client = clientOf(call);
  const Owned<char, ssh_string_free_char> path(
      client->check(Request(client->raw(), call["path"].text())));
  return Bytes{path.get()};
}

template <int (*Request)(sftp_session, const char*)>
Value actOnPath(Call& call) {
  const auto client = clientOf(call);
  client->check(Request(client->raw(), call["path"].text()));
  return {};
}

template <int (*Request)(sftp_session, const char*, const char*)>
Value actOnTwoPaths(Call& call) {
  const auto client = clientOf(call);
  client->check(Request(client->raw(), call["from"].text(), call["to"].text()));
  return {};
}

Value request(Call& call) {
  return Bytes{clientOf(call)->request(call["type"].integer(), call["fields"].bytes())};
}

Value statvfs(Call& call) {
  const auto client = clientOf(call);
  const Owned<sftp_statvfs_struct, sftp_statvfs_free> stats(
      client->check(sftp_statvfs(client->raw(), call["path"].text())));
  return Record{{"bsize", stats->f_frsize}, {"blocks", stats->f_blocks},
                {"bfree", stats->f_bfree},  {"bavail", stats->f_bavail},
                {"files", stats->f_files},  {"ffree", stats->f_ffree}};
}

const Operations operations{
    {"sftp.start", start},
    {"sftp.close", close},
    {"sftp.trustHandles", trustHandles},
    {"sftp.stat", attributesOfPath<SSH_FXP_STAT>, true},
    {"sftp.lstat", attributesOfPath<SSH_FXP_LSTAT>, true},
    {"sftp.readlink", pathOfPath<sftp_readlink>, true},
    {"sftp.unlink", actOnPath<sftp_unlink>, true},
    {"sftp.rename", actOnTwoPaths<sftp_rename>, true},
    {"sftp.realpath", pathOfPath<sftp_canonicalize_path>, true},
    {"sftp.expandPath", pathOfPath<sftp_expand_path>, true},
    {"sftp.rmdir", actOnPath<sftp_rmdir>, true},
    {"sftp.hardlink", actOnTwoPaths<sftp_hardlink>, true},
    {"sftp.statvfs", statvfs, true},
    {"sftp.request", request, true},
};

}  // namespace
}  // namespace sshts
