#pragma once

#include "lab/report/trials.h"

namespace lull {

// What the verdict weighs.
double readers_wait_ms(const RunResult& run);
double writers_wait_ms(const RunResult& run);
double write_mib_s(const RunResult& run);
double age_at_risk_s(const RunResult& run);

// A value of `measure` or its margin, as both the table and the verdict write it.
std::string figure_text(Measure measure, double value);

// Which policy serves a load best. On each of four measures a policy is some factor behind the best
// there, and the winner is the one whose largest factor is least. docs/comparing.md has the rules.
struct Verdict {
  std::vector<std::string> best;  // Several if they tie.
  std::vector<std::string> ranking;
  std::string headline;
  std::vector<std::string> costs;  // A sentence for each measure in which the best are not.

  static Verdict of(const std::vector<Trials>& groups);
};

}  // namespace lull
