#pragma once

#include <functional>
#include <memory>

#include "platform/process.h"
#include "runtime/scheduler.h"

namespace sshts {

// Suspends the worker while a blocking call that cannot be cancelled runs on a thread of its own.
// An interrupted worker leaves that thread behind, so `work` must own all that it uses. It must not
// throw.
inline void offThread(std::function<void()> work) {
  const auto finished = std::make_shared<platform::Wakeup>();
  platform::startThread("libssh-ts", [work = std::move(work), finished] {
    work();
    finished->signal();
  });
  pollfd wakeup{finished->handle(), POLLIN, 0};
  Scheduler::ofThisThread().waitFor({&wakeup, 1});
}

}  // namespace sshts
