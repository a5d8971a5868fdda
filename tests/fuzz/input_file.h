#pragma once

#include <sys/mman.h>

#include <initializer_list>
#include <string>

#include "common/error.h"
#include "common/system/files.h"

namespace lull::test {

// Gives the bytes, as a file, to each reader. Any end but a result or an Error is a fault.
inline void read_as_file(const uint8_t* data, size_t size,
                         std::initializer_list<void (*)(const std::string& path)> readers) {
  static const std::string path = "/proc/self/fd/" + std::to_string(memfd_create("input", 0));
  write_file(path, {reinterpret_cast<const char*>(data), size});
  for (const auto read : readers) {
    try {
      read(path);
    } catch (const Error&) {
      continue;
    }
  }
}

}  // namespace lull::test
