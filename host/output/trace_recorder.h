#pragma once

#include <mutex>
#include <string>

#include "cache/request.h"
#include "common/system/unique_fd.h"

namespace lull {

// Writes clients' requests as a trace. Thread-safe. If the file fails, the disk goes on without it.
class TraceRecorder {
 public:
  // Throws Error, as open_output() does.
  explicit TraceRecorder(const std::string& path);
  ~TraceRecorder() { write_out(); }

  void record(const Request& request);

 private:
  void write_out();

  const std::string path_;
  UniqueFd fd_;
  std::mutex mutex_;
  TimePoint started_ = kNever;
  std::string lines_;
};

}  // namespace lull
