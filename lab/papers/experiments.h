#pragma once

#include <optional>

#include "lab/report/html_page.h"

namespace lull {

// One of the papers' experiments, run through the real engine on the virtual clock.
struct Experiment {
  enum class Outcome : uint8_t { kMet, kDiffers, kNotChecked };

  struct Figure {
    std::string what;
    std::string published;
    double ours = 0;
    // The range that counts as reproducing it. With neither end, it is not checked.
    std::optional<double> least;
    std::optional<double> most;
    std::string remark;  // Why it is not checked, or what is known of why it may differ.

    Outcome outcome() const {
      if (!least && !most) return Outcome::kNotChecked;
      const bool inside = ours >= least.value_or(ours) && ours <= most.value_or(ours);
      return inside ? Outcome::kMet : Outcome::kDiffers;
    }
  };

  std::string name;
  std::string paper;
  std::string choices;  // What the paper leaves open.
  std::vector<Figure> figures;
  std::vector<Chart> charts;
};

std::vector<std::string> experiment_names();
Experiment run_experiment(size_t index);

}  // namespace lull
