#include "sftp/attributes.h"

#include "runtime/owned.h"

namespace sshts {

Value takeAttributes(sftp_attributes attributes) {
  const Owned<sftp_attributes_struct, sftp_attributes_free> owned(attributes);
  const auto ifSent = [&](uint32_t flag, Value value) {
    return owned->flags & flag ? value : Value();
  };
  // A size above 2^53 is passed as text, because a double would round it.
  const Value size = owned->size >> 53 ? Value(std::to_string(owned->size)) : Value(owned->size);
  return List{ifSent(SSH_FILEXFER_ATTR_SIZE, size),
              ifSent(SSH_FILEXFER_ATTR_PERMISSIONS, owned->permissions),
              ifSent(SSH_FILEXFER_ATTR_UIDGID, owned->uid),
              ifSent(SSH_FILEXFER_ATTR_UIDGID, owned->gid),
              ifSent(SSH_FILEXFER_ATTR_ACMODTIME, owned->atime),
              ifSent(SSH_FILEXFER_ATTR_ACMODTIME, owned->mtime)};
}

}  // namespace sshts
