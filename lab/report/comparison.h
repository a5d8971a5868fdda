#pragma once

#include "lab/report/html_page.h"
#include "lab/run_result.h"

namespace lull {

// The runs of one `lull compare`, in each of its forms.
struct Comparison {
  static constexpr const char* kWithoutLull = "without lull";

  std::string setting;          // A line or two on what was run.
  std::vector<RunResult> runs;  // At least one.
  // Runs with that name for a policy. They are for people, and take no part in the verdict.
  std::vector<RunResult> without_lull;
  bool shows_elapsed = false;

  // With trials: means and their 95% confidence intervals.
  TextTable summary() const;
  // The setting, the summary and the verdict.
  std::string text() const;
  std::string json() const;
  std::string csv() const;
  std::string html() const;
};

Chart burst_chart(const std::vector<std::pair<std::string, const RunResult*>>& runs);

}  // namespace lull
