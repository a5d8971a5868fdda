#pragma once

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <string>

#include "common/time.h"

namespace lull {

// A line on standard error. Unlike fmt::print it does not throw if nobody reads there any more.
inline void print_message(const std::string& line) {
  std::fputs((line + "\n").c_str(), stderr);
}

// Progress on standard error: a bar on a terminal, and otherwise a line now and then. Work that
// ends quickly shows nothing.
class ProgressLine {
 public:
  ProgressLine() = default;
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() {
    if (drawn_ && terminal_) std::fputs("\r\033[K", stderr);
  }

  void show(double fraction, const std::string& text) {
    const TimePoint now = std::chrono::steady_clock::now();
    if (now < next_) return;
    next_ = now + (terminal_ ? 100ms : 5000ms);
    drawn_ = true;
    const auto cells = static_cast<size_t>(std::clamp(fraction, 0.0, 1.0) * 20);
    if (terminal_) {
      std::fputs(fmt::format("\r\033[K[{:<20}] {:.56}", std::string(cells, '#'), text).c_str(),
                 stderr);
    } else {
      print_message("lull: " + text);
    }
  }

 private:
  const bool terminal_ = isatty(STDERR_FILENO) == 1;
  bool drawn_ = false;
  TimePoint next_ = std::chrono::steady_clock::now() + 700ms;
};

}  // namespace lull
