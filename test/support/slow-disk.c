// Preloaded, it holds each read and write of a file whose name has "slow" in it, for as long as the
// file that SLOW_DISK_GATE names exists.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static void wait_at_gate(int descriptor) {
  char link[64], path[4096] = {0};
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  if (readlink(link, path, sizeof path - 1) < 0 || !strstr(strrchr(path, '/') ?: "", "slow"))
    return;
  while (access(getenv("SLOW_DISK_GATE"), F_OK) == 0) usleep(10000);
}

ssize_t pread(int descriptor, void* bytes, size_t length, off_t offset) {
  wait_at_gate(descriptor);
  return syscall(SYS_pread64, descriptor, bytes, length, offset);
}

ssize_t pwrite(int descriptor, const void* bytes, size_t length, off_t offset) {
  wait_at_gate(descriptor);
  return syscall(SYS_pwrite64, descriptor, bytes, length, offset);
}
