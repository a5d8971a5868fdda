#pragma once

#include "lab/run_result.h"

namespace lull {

using Measure = double (*)(const RunResult&);

// The trials of one policy at one point of the sweep.
struct Trials {
  std::string label;
  std::vector<const RunResult*> runs;

  double mean(Measure measure) const;
  // Half the width of the 95% confidence interval, by Student's t. It is 0 for one trial.
  double margin(Measure measure) const;
};

std::vector<Trials> group_trials(const std::vector<RunResult>& runs);

}  // namespace lull
