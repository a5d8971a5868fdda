#include "lab/report/trials.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace lull {

double Trials::mean(Measure measure) const {
  double sum = 0;
  for (const RunResult* run : runs) sum += measure(*run);
  return sum / static_cast<double>(runs.size());
}

double Trials::margin(Measure measure) const {
  constexpr std::array kT = {12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262};
  if (runs.size() < 2) return 0;
  const auto n = static_cast<double>(runs.size());
  const double centre = mean(measure);
  double squares = 0;
  for (const RunResult* run : runs) squares += std::pow(measure(*run) - centre, 2);
  const double t = runs.size() - 2 < kT.size() ? kT[runs.size() - 2] : 1.96 + 2.6 / (n - 1);
  return t * std::sqrt(squares / (n - 1) / n);
}

std::vector<Trials> group_trials(const std::vector<RunResult>& runs) {
  std::vector<Trials> groups;
  for (const RunResult& run : runs) {
    std::string label = run.policy;
    for (const auto& [key, value] : run.sweep) label += fmt::format(" {}={}", key, value);
    auto group = std::ranges::find(groups, label, &Trials::label);
    if (group == groups.end()) group = groups.insert(group, {label, {}});
    group->runs.push_back(&run);
  }
  return groups;
}

}  // namespace lull
