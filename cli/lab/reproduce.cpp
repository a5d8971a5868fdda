#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "host/control/control_protocol.h"
#include "host/output/output_file.h"
#include "lab/papers/experiments.h"
#include "text/units.h"

namespace lull {
namespace {

std::string target_text(const Experiment::Figure& figure) {
  if (figure.least && figure.most)
    return fmt::format("{:.4g} to {:.4g}", *figure.least, *figure.most);
  if (figure.least) return fmt::format("at least {:.4g}", *figure.least);
  return figure.most ? fmt::format("at most {:.4g}", *figure.most) : "";
}

TextTable figure_table(const Experiment& experiment) {
  TextTable table({"figure", "published", "ours", "target", "result"}, 1);
  for (const Experiment::Figure& figure : experiment.figures) {
    const std::string target = target_text(figure);
    table.add({figure.what, figure.published, fmt::format("{:.4g}", figure.ours), target,
               target.empty() ? ""
               : figure.met() ? "met"
                              : "MISS"});
  }
  return table;
}

int reproduce(const Arguments& arguments) {
  const std::vector<std::string> names = experiment_names();
  if (arguments.has("--html")) check_output("--html", arguments.get("--html"), OutputKind::kPage);
  std::vector<Experiment> experiments;
  for (size_t i = 0; i < names.size(); ++i) {
    if (arguments.words.empty() || parse_choice(arguments.words[0], names) == i)
      experiments.push_back(run_experiment(i));
  }

  Json json;
  std::string text;
  size_t misses = 0;
  for (const Experiment& experiment : experiments) {
    text += fmt::format("{}: {}\n{}Choices: {}\n\n", experiment.name, experiment.paper,
                        figure_table(experiment).text(), experiment.choices);
    Json figures;
    for (const Experiment::Figure& figure : experiment.figures) {
      misses += !figure.met();
      figures.push_back({{"what", figure.what},
                         {"published", figure.published},
                         {"ours", figure.ours},
                         {"target", target_text(figure)},
                         {"met", figure.met()}});
    }
    json["experiments"].push_back({{"name", experiment.name},
                                   {"paper", experiment.paper},
                                   {"choices", experiment.choices},
                                   {"figures", figures}});
  }
  const std::string verdict = misses == 0 ? "Every figure is within its target"
                                          : fmt::format("{} figures miss their targets", misses);
  if (arguments.has("--html")) {
    HtmlPage page(verdict);
    for (const Experiment& experiment : experiments) {
      page.heading(experiment.paper);
      page.table(figure_table(experiment));
      page.paragraph(experiment.choices);
      for (const Chart& chart : experiment.charts) page.chart(chart);
    }
    write_output(arguments.get("--html"), OutputKind::kPage, page.html());
  }
  fmt::print("{}\n", arguments.has("--json") ? json_text(json, 2) : text + verdict + ".");
  return 0;
}

}  // namespace

Command reproduce_command() {
  return {"reproduce",
          "[NAME]",
          "Run the papers' experiments, with each published figure beside ours.",
          {{"--json", "", "Print JSON."}, {"--html", "FILE", "Also write a page with charts."}},
          reproduce};
}

}  // namespace lull
