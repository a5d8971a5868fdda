// Gives the same bytes to each reader of users' files. Any end but a result or an Error is a fault.
#include <sys/mman.h>

#include "common/error.h"
#include "common/files.h"
#include "common/settings.h"
#include "devmodel/measurement.h"
#include "lab/trace_reader.h"
#include "lab/workload.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  static const std::string path = "/proc/self/fd/" + std::to_string(memfd_create("input", 0));
  write_file(path, {reinterpret_cast<const char*>(data), size});
  const std::initializer_list<void (*)()> readers = {
      [] { check_trace(path); }, [] { load_workload(path); }, [] { read_measurement(path); },
      [] { load_profile(path); }, [] { parse_settings(std::vector{"config=" + path}); }};
  for (const auto read : readers) {
    try {
      read();
    } catch (const Error&) {
      continue;
    }
  }
  return 0;
}
