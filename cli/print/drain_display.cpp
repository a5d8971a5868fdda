#include "cli/print/drain_display.h"

#include "text/units.h"

namespace lull {

void DrainDisplay::begin(uint64_t dirty_bytes) {
  total_bytes_ = static_cast<double>(dirty_bytes);
  start_ = std::chrono::steady_clock::now();
  line_.emplace();
}

void DrainDisplay::progress(uint64_t left_bytes) {
  const double done =
      total_bytes_ > 0 ? std::max(0.0, 1 - static_cast<double>(left_bytes) / total_bytes_) : 0;
  const double elapsed = to_seconds(std::chrono::steady_clock::now() - start_);
  std::string text = "draining: " + format_size(left_bytes) + " left";
  if (done > 0) text += ", about " + format_duration(from_seconds(elapsed * (1 - done) / done));
  line_->show(done, text);
}

}  // namespace lull
