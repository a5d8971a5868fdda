#include "common/error.h"

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace lull {

std::string errno_text(int error) {
  return std::generic_category().message(error);
}

void throw_errno(const std::string& context) {
  const int error = errno;
  throw Error(context + ": " + errno_text(error));
}

void check_failed(const char* condition, const char* file, int line) {
  std::fprintf(stderr, "lull: internal error: %s does not hold (%s:%d)\n", condition, file, line);
  std::abort();
}

}  // namespace lull
