#pragma once

#include "lab/report/html_page.h"
#include "lab/run_result.h"

namespace lull {

// The runs of one `lull compare`, in each of its forms.
struct Comparison {
  std::string setting;          // A line or two on what was run.
  std::vector<RunResult> runs;  // At least one.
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
