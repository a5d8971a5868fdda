#pragma once

#include <optional>

#include "lab/report/html_page.h"

namespace lull {

// One of the papers' experiments, run through the real engine on the virtual clock.
struct Experiment {
  struct Figure {
    std::string what;
    std::string published;
    double ours = 0;
    // The range that counts as reproducing it. With neither end, it is only shown.
    std::optional<double> least;
    std::optional<double> most;

    bool met() const { return ours >= least.value_or(ours) && ours <= most.value_or(ours); }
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
