#include "transfer/local_file.h"

#include <cerrno>

#include "session/session.h"
#include "transfer/holes.h"
#include "transfer/local_stream.h"

namespace sshts {

struct LocalFile::Shared {
  Descriptor descriptor;
  const bool isSparse;
  // The file is overwritten in place, so a hole has to be punched, not just skipped.
  const bool hasOldBytes;
  std::atomic<bool> isAbandoned = false;
};

void LocalFile::Block::run() noexcept {
  if (action_ == Action::Close) {
    if (close(file_->descriptor.release()) < 0 && errno != EINTR) error_ = errno;
    return;
  }
  if (action_ == Action::Read) return void(count = transfer(0, length));
  for (int64_t done = 0; done < count && !error_ && !file_->isAbandoned;) {
    const Run run = file_->isSparse ? firstRun(bytes().substr(done), offset + done)
                                    : Run{static_cast<size_t>(count), false};
    const bool isSkipped =
        run.isHole && (!file_->hasOldBytes ||
                       platform::punchHole(file_->descriptor.get(), offset + done, run.length));
    if (!isSkipped) transfer(done, done + run.length);
    done += run.length;
  }
}

int64_t LocalFile::Block::transfer(int64_t at, int64_t end) {
  const int fd = file_->descriptor.get();
  const bool isRead = action_ == Action::Read;
  while (at < end && !error_ && !file_->isAbandoned) {
    const ssize_t moved = isRead ? pread(fd, data() + at, end - at, offset + at)
                                 : pwrite(fd, data() + at, end - at, offset + at);
    if (moved == 0 && isRead) break;
    if (moved > 0) at += moved;
    if (moved == 0) error_ = ENOSPC;
    if (moved < 0 && errno != EINTR) error_ = errno;
  }
  return at;
}

LocalFile::LocalFile(Call& call)
    : disk_(call.session.disk()),
      queue_(call["queue"].integerOr(0)),
      isSequential_(call["sequential"].flag()),
      shared_(std::make_shared<Shared>(Descriptor(call["local"].descriptor()->release()),
                                       call["sparse"].flag(), call["hasOldBytes"].flag())) {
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
