#pragma once

#include <functional>
#include <memory>
#include <thread>

#include "runtime/scheduler.h"
#include "platform/platform.h"

namespace sshts {

// Suspends the worker while a blocking call that cannot be cancelled runs on a thread of its own.
// An interrupted worker leaves that thread behind, so `work` must own all that it uses. It must not
// throw.
inline void offThread(std::function<void()> work) {
  const auto finished = std::make_shared<platform::Doorbell>();
  std::thread([work = std::move(work), finished] {
    work();
    finished->ring();
  }).detach();
  pollfd doorbell{finished->fd(), POLLIN, 0};
  Scheduler::ofThisThread().waitFor({&doorbell, 1});
}

}  // namespace sshts
