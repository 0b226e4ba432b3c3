#include "engine/mailbox.h"

#include <iterator>

namespace sshts {

void Mailbox::attach(Receiver receiver) {
  const std::lock_guard lock(mutex_);
  receiver_ = std::move(receiver);
}

void Mailbox::detach() {
  const std::lock_guard lock(mutex_);
  if (!receiver_) return;
  receiver_.reset();
  doorbell_.ring();
}

void Mailbox::post(Command command) {
  const std::lock_guard lock(mutex_);
  if (!receiver_) return;
  commands_.push_back(std::move(command));
  if (commands_.size() == 1) doorbell_.ring();
}

std::vector<Event> Mailbox::takeEvents() {
  const std::lock_guard lock(mutex_);
  return std::exchange(events_, {});
}

std::optional<std::vector<Command>> Mailbox::takeCommands() {
  const std::lock_guard lock(mutex_);
  doorbell_.clear();
  if (!receiver_) return std::nullopt;
  return std::exchange(commands_, {});
}

void Mailbox::deliver(std::vector<Event>& events) {
  if (events.empty()) return;
  const std::lock_guard lock(mutex_);
  if (receiver_) {
    if (events_.empty()) receiver_->eventsWaiting();
    std::ranges::move(events, std::back_inserter(events_));
  }
  events.clear();
}

void Mailbox::finish() {
  const std::lock_guard lock(mutex_);
  if (receiver_) receiver_->finished();
  receiver_.reset();
  commands_.clear();
  doorbell_.close();
}

}  // namespace sshts
