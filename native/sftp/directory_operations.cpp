// Listing directories.

#include <set>

#include "session/session.h"
#include "sftp/attributes.h"
#include "sftp/client.h"

namespace sshts {
namespace {

// An open directory. Pending reads share it, so it closes when the last of them has ended and
// JavaScript has closed it.
struct Directory final : Handle {
  Directory(std::shared_ptr<SftpClient> owner, sftp_dir opened)
      : client(std::move(owner)), raw(opened) {}
  ~Directory() override { sftp_closedir(raw); }

  const std::shared_ptr<SftpClient> client;
  const sftp_dir raw;
};

Value open(Call& call) {
  const auto client = call.session.get<SftpClient>(call["sftp"]);
  sftp_dir raw = client->check(sftp_opendir(client->raw(), call["path"].text()));
  call.session.keep(call["directory"].integer(), std::make_shared<Directory>(client, raw));
  return {};
}

// Returns the entries of one reply, none at the end. Several reads may wait at once, because each
// empties libssh's buffer without suspending.
Value read(Call& call) {
  const auto directory = call.session.get<Directory>(call["directory"]);
  sftp_session sftp = directory->client->raw();
  sftp_dir raw = directory->raw;
  // One Buffer for all names costs JavaScript's collector far less than one for each.
  std::string names;
  List attributes;
  // One `ls -l` line for each pair of owner and group, because only that line has their names.
  List longNames;
  std::set<std::pair<uint32_t, uint32_t>> owners;
  do {
    sftp_attributes entry = sftp_readdir(sftp, raw);
    if (!entry) {
      const bool wasEmpty = raw->buffer && raw->count == 0;
      ssh_buffer_free(std::exchange(raw->buffer, nullptr));
      if (wasEmpty || sftp_get_error(sftp) == SSH_FX_EOF) break;
      directory->client->throwFailure();
    }
    names.append(entry->name).push_back('\0');
    if (entry->longname && owners.emplace(entry->uid, entry->gid).second) {
      longNames.push_back(List{entry->uid, entry->gid, entry->longname});
    }
    attributes.push_back(takeAttributes(entry));
  } while (raw->buffer);
  Record reply;
  reply.emplace_back("names", Bytes{std::move(names)});
  reply.emplace_back("attributes", std::move(attributes));
  reply.emplace_back("longNames", std::move(longNames));
  return reply;
}

Value close(Call& call) {
  const auto directory = call.session.find<Directory>(call["directory"]);
  call.session.drop(call["directory"].integer());
  return {};
}

const Operations operations{
    {"sftp.opendir", open, true},
    {"directory.read", read, true},
    {"directory.close", close, true},
};

}  // namespace
}  // namespace sshts
