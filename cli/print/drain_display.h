#pragma once

#include <optional>

#include "cli/print/progress_line.h"
#include "daemon/drain.h"

namespace lull {

// Shows each drain as a progress line, with an estimate of the time that is left.
class DrainDisplay final : public DrainWatcher {
 public:
  void begin(uint64_t dirty_bytes) override;
  void progress(uint64_t left_bytes) override;
  void end() noexcept override { line_.reset(); }

 private:
  double total_bytes_ = 0;
  TimePoint start_;
  std::optional<ProgressLine> line_;
};

}  // namespace lull
