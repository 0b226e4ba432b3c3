#pragma once

// Threads, processors and libraries.

#include <cstdint>
#include <functional>

namespace sshts::platform {

// Keeps the addon loaded for good, because its threads may outlive the worker that loaded it.
void neverUnload();

// Starts a detached thread that leaves all signals to Node's threads. It throws a Failure.
void startThread(const char* name, std::function<void()> body);
// Keeps the calling thread on one processor, or throws UNSUPPORTED.
void pinThread(int cpu);

bool hasAesInstructions();
// The most files and sockets that the process may have open.
int64_t openFileLimit();

// Finds a function of the system's Kerberos library, which it loads first. Null without either.
void* findGssapiFunction(const char* name);

}  // namespace sshts::platform
