#pragma once

#include <string>

#include "cache/request.h"
#include "common/system/locks.h"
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
  void write_out() LULL_REQUIRES(mutex_);

  const std::string path_;
  UniqueFd fd_ LULL_GUARDED_BY(mutex_);
  Mutex mutex_;
  TimePoint started_ LULL_GUARDED_BY(mutex_) = kNever;
  std::string lines_ LULL_GUARDED_BY(mutex_);
};

}  // namespace lull
