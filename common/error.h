#pragma once

#include <stdexcept>
#include <string>

namespace lull {

// A failure outside the I/O path. The message is for the user and names the cause.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A wrong call: an unknown key, a bad value, flags that do not go together. Exit status 2.
class UsageError : public Error {
 public:
  using Error::Error;
};

std::string errno_text(int error);

// Throws Error("CONTEXT: text of errno").
[[noreturn]] void throw_errno(const std::string& context);

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace lull

// An invariant. Stays on in Release: stopping is safer than writing from a corrupt cache.
#define LULL_CHECK(condition)                  \
  (__builtin_expect(!!(condition), 1) ? void() \
                                      : ::lull::check_failed(#condition, __FILE__, __LINE__))
