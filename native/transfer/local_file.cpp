#include "transfer/local_file.h"

#include <cerrno>

#include "session/bridge.h"
#include "session/session.h"
#include "transfer/holes.h"
#include "transfer/local_stream.h"

namespace sshts {

struct LocalFile::Shared {
  platform::File file;
  const bool isSparse;
  // The file is overwritten in place, so a hole has to be punched, not just skipped.
  const bool hasOldBytes;
  bool allowsHoles = false;
  std::atomic<bool> isAbandoned = false;
};

void LocalFile::Block::run() noexcept {
  try {
    if (action_ == Action::Close) file_->file.close();
    if (action_ == Action::Read) count = transfer(0, length);
    if (action_ == Action::Write) store();
  } catch (const Failure& failure) {
    error_ = failure.status;
  }
}

void LocalFile::Block::store() {
  if (file_->isSparse && !std::exchange(file_->allowsHoles, true)) file_->file.allowHoles();
  for (int64_t done = 0; done < count && !file_->isAbandoned;) {
    const Run run = file_->isSparse ? firstRun(bytes().substr(done), offset + done)
                                    : Run{static_cast<size_t>(count), false};
    const bool isSkipped =
        run.isHole && (!file_->hasOldBytes || file_->file.punchHole(offset + done, run.length));
    if (!isSkipped) transfer(done, done + run.length);
    done += run.length;
  }
}

int64_t LocalFile::Block::transfer(int64_t at, int64_t end) {
  const bool isRead = action_ == Action::Read;
  while (at < end && !file_->isAbandoned) {
    const size_t rest = end - at;
    const int64_t moved = isRead ? file_->file.readAt(data() + at, rest, offset + at)
                                 : file_->file.writeAt({data() + at, rest}, offset + at);
    if (moved == 0 && isRead) break;
    if (moved == 0) throw systemFailure("write", ENOSPC);
    at += moved;
  }
  return at;
}

LocalFile::LocalFile(Call& call)
    : disk_(call.session.disk()),
      queue_(call["queue"].integerOr(0)),
      isSequential_(call["sequential"].flag()) {
  if (isSequential_) {
    stream_ = takeStream(call.session, call["local"]);
    return;
  }
  disk_.prepare();
  shared_.reset(new Shared{std::move(*call["local"].as<FileRef>()), call["sparse"].flag(),
                           call["hasOldBytes"].flag()});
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
  if (isSequential_) block->count = readStream(stream_, block->data(), length);
  begin(block, Block::Action::Read);
  return block;
}

void LocalFile::beginWrite(const BlockRef& block) {
  if (isSequential_) writeStream(stream_, block->bytes());
  begin(block, Block::Action::Write);
}

LocalFile::BlockRef LocalFile::beginClose() {
  const auto block = std::make_shared<Block>(0);
  begin(block, Block::Action::Close);
  shared_.reset();
  stream_ = platform::Socket();
  return block;
}

void LocalFile::await(Block& block) {
  Scheduler::ofThisThread().wait(block.finished, [&] { return block.isFinished; });
  if (!block.error_) return;
  throw systemFailure(block.action_ == Block::Action::Read ? "read" : "write", block.error_);
}

}  // namespace sshts
