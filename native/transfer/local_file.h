#pragma once

#include <atomic>
#include <string_view>

#include "runtime/disk_threads.h"
#include "runtime/operations.h"

namespace sshts {

// The local end of a transfer. A regular file is read and written on a disk thread. A pipe or a
// device has no offsets, and its calls are finished when they return.
class LocalFile {
  struct Shared;

 public:
  // One read or write, with the room for its bytes.
  class Block final : public DiskTask {
   public:
    explicit Block(int64_t capacity)
        : length(capacity), data_(std::make_unique_for_overwrite<char[]>(capacity)) {}

    char* data() const { return data_.get(); }
    std::string_view bytes() const { return {data(), static_cast<size_t>(count)}; }

    const int64_t length;
    int64_t offset = 0;
    // The bytes that it holds. A read of a regular file gives fewer than `length` only at the end.
    int64_t count = 0;

   private:
    friend class LocalFile;
    enum class Action { Read, Write, Close };
    void run() noexcept override;
    void store();
    // Reads or writes this part of the block, and returns the offset that it reached.
    int64_t transfer(int64_t at, int64_t end);

    const std::unique_ptr<char[]> data_;
    Action action_ = Action::Read;
    std::shared_ptr<Shared> file_;
    int error_ = 0;
  };
  using BlockRef = std::shared_ptr<Block>;

  // Takes the file out of a LocalEnd of lib/addon/operations.ts.
  explicit LocalFile(Call& call);
  LocalFile(const LocalFile&) = delete;
  // Reads and writes that have not begun are dropped.
  ~LocalFile();

  bool isSequential() const { return isSequential_; }
  BlockRef beginRead(int64_t offset, int64_t length);
  void beginWrite(const BlockRef& block);
  // Suspends until a read or a write has finished, and throws if it failed.
  static void await(Block& block);
  // Closes the file on the disk thread. NFS and quotas may report a failed write only here, and
  // only to the first close.
  BlockRef beginClose();

 private:
  void begin(const BlockRef& block, Block::Action action);

  DiskThreads& disk_;
  const Id queue_;
  const bool isSequential_;
  // Only one of these is used, as `isSequential_` says.
  platform::Socket stream_;
  std::shared_ptr<Shared> shared_;
};

}  // namespace sshts
