#include "transfer/local_file.h"

#include <cerrno>

#include "session/session.h"
#include "transfer/local_stream.h"

namespace sshts {

struct LocalFile::Shared {
  Descriptor descriptor;
  std::atomic<bool> isAbandoned = false;
};

void LocalFile::Block::run() noexcept {
  if (action_ == Action::Close) {
    if (close(file_->descriptor.release()) < 0 && errno != EINTR) error_ = errno;
    return;
  }
  const int fd = file_->descriptor.get();
  const bool isRead = action_ == Action::Read;
  const int64_t wanted = isRead ? length : count;
  int64_t done = 0;
  while (done < wanted && !error_) {
    if (file_->isAbandoned) return;
    const ssize_t moved = isRead ? pread(fd, data() + done, wanted - done, offset + done)
                                 : pwrite(fd, data() + done, wanted - done, offset + done);
    if (moved == 0 && isRead) break;
    if (moved > 0) done += moved;
    if (moved == 0) error_ = ENOSPC;
    if (moved < 0 && errno != EINTR) error_ = errno;
  }
  if (isRead) count = done;
}

LocalFile::LocalFile(Call& call)
    : disk_(call.session.disk()),
      queue_(call["queue"].integerOr(0)),
      isSequential_(call["sequential"].flag()),
      shared_(std::make_shared<Shared>(Descriptor(call["local"].descriptor()->release()))) {
  if (!isSequential_) disk_.prepare();
}

LocalFile::~LocalFile() {
  if (!shared_) return;
  shared_->isAbandoned = true;
  beginClose();
}

void LocalFile::begin(const BlockRef& block, Block::Action action) {
  block->action_ = action;
  block->isFinished = isSequential_;
  if (isSequential_) return;
  block->file_ = shared_;
  block->queue = queue_;
  disk_.add(block);
}

LocalFile::BlockRef LocalFile::beginRead(int64_t offset, int64_t length) {
  const auto block = std::make_shared<Block>(length);
  block->offset = offset;
  if (isSequential_) block->count = readStream(shared_->descriptor.get(), block->data(), length);
  begin(block, Block::Action::Read);
  return block;
}

void LocalFile::beginWrite(const BlockRef& block) {
  if (isSequential_) writeStream(shared_->descriptor.get(), block->bytes());
  begin(block, Block::Action::Write);
}

LocalFile::BlockRef LocalFile::beginClose() {
  const auto block = std::make_shared<Block>(0);
  begin(block, Block::Action::Close);
  shared_.reset();
  return block;
}

void LocalFile::await(Block& block) {
  Scheduler::ofThisThread().wait(block.finished, [&] { return block.isFinished; });
  if (!block.error_) return;
  throw systemFailure(block.action_ == Block::Action::Read ? "read" : "write", block.error_);
}

}  // namespace sshts
