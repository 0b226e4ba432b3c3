#include "runtime/mailbox.h"

#include <iterator>

namespace sshts {

constexpr size_t kBatch = 128;

void Mailbox::attach(std::function<void()> announce) {
  const std::scoped_lock lock(announceMutex_, mutex_);
  announce_ = std::move(announce);
  attached_ = true;
}

void Mailbox::detach() {
  {
    const std::scoped_lock lock(announceMutex_, mutex_);
    announce_ = nullptr;
    attached_ = false;
  }
  signal();
}

void Mailbox::post(Command command) {
  {
    const std::lock_guard lock(mutex_);
    if (!attached_) return;
    commands_.push_back(std::move(command));
    if (commands_.size() % kBatch != 0) return;
  }
  signal();
}

void Mailbox::signal() {
  const std::lock_guard lock(doorbellMutex_);
  if (wakeup_.handle() != platform::kNoSocket) wakeup_.signal();
}

Mailbox::Batch Mailbox::takeEvents() {
  const std::lock_guard lock(mutex_);
  return {std::exchange(events_, {}), !attached_};
}

std::optional<std::vector<Command>> Mailbox::takeCommands() {
  wakeup_.clear();
  const std::lock_guard lock(mutex_);
  if (!attached_) return std::nullopt;
  return std::exchange(commands_, {});
}

void Mailbox::deliver(std::vector<Event>& events, bool isLast) {
  if (events.empty()) return;
  {
    const std::lock_guard lock(mutex_);
    const bool announced = !events_.empty();
    if (attached_) std::ranges::move(events, std::back_inserter(events_));
    events.clear();
    if (isLast) {
      attached_ = false;
      commands_.clear();
    }
    if (announced) return;
  }
  const std::lock_guard lock(announceMutex_);
  if (announce_) announce_();
}

void Mailbox::finish(Event last) {
  {
    const std::lock_guard lock(doorbellMutex_);
    wakeup_.close();
  }
  std::vector<Event> events{std::move(last)};
  deliver(events, true);
}

}  // namespace sshts
