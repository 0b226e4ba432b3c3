// What Debian's static libstdc++ and libgcc take from glibc, and musl lacks.
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

char __libc_single_threaded = 0;
void* __dso_handle __attribute__((visibility("hidden"))) = &__dso_handle;

// Bun throws no C++ exception, and the addon has its own unwinder.
int _dl_find_object(void* address, void* result) { return (void)address, (void)result, -1; }

int __sprintf_chk(char* out, int flag, size_t room, const char* format, ...) {
  (void)flag;
  va_list arguments;
  va_start(arguments, format);
  const int length = vsnprintf(out, room, format, arguments);
  va_end(arguments);
  return length;
}

unsigned arc4random(void) { return (unsigned)random(); }

size_t __strftime_l(char* out, size_t room, const char* format, const struct tm* when,
                    locale_t at) {
  return strftime_l(out, room, format, when, at);
}

// Bun's thread-local objects are then never destroyed, which a test can do without.
int __cxa_thread_atexit_impl(void) { return 0; }
