// What Debian's static libstdc++ and libgcc take from glibc, and musl lacks.
#include <stdarg.h>
#include <stdio.h>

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
