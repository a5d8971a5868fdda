#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "host/control/control_protocol.h"
#include "host/output/output_file.h"
#include "lab/papers/experiments.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// In the order of Experiment::Outcome.
constexpr std::array kOutcomeNames = {"met", "differs", "not checked"};

size_t outcome_number(const Experiment::Figure& figure) {
  return static_cast<size_t>(figure.outcome());
}

// Each once.
std::string remarks_of(const Experiment& experiment) {
  std::vector<std::string> remarks;
  for (const Experiment::Figure& figure : experiment.figures) {
    if (figure.outcome() != Experiment::Outcome::kMet && !figure.remark.empty() &&
        std::ranges::count(remarks, figure.remark) == 0) {
      remarks.push_back(figure.remark);
    }
  }
  return join(remarks, " ");
}

std::string target_text(const Experiment::Figure& figure) {
  if (figure.least && figure.most)
    return fmt::format("{:.4g} to {:.4g}", *figure.least, *figure.most);
  if (figure.least) return fmt::format("at least {:.4g}", *figure.least);
  return figure.most ? fmt::format("at most {:.4g}", *figure.most) : "";
}

TextTable figure_table(const Experiment& experiment) {
  TextTable table({"figure", "published", "ours", "target", "result"}, 1);
  for (const Experiment::Figure& figure : experiment.figures) {
    table.add({figure.what, figure.published, fmt::format("{:.4g}", figure.ours),
               target_text(figure), kOutcomeNames[outcome_number(figure)]});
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
  std::array<size_t, kOutcomeNames.size()> counts{};
  for (const Experiment& experiment : experiments) {
    text += fmt::format("{}: {}\n{}Choices: {}\n", experiment.name, experiment.paper,
                        figure_table(experiment).text(), experiment.choices);
    const std::string remarks = remarks_of(experiment);
    text += remarks.empty() ? "\n" : "Remarks: " + remarks + "\n\n";
    Json figures;
    for (const Experiment::Figure& figure : experiment.figures) {
      ++counts[outcome_number(figure)];
      figures.push_back(
          {{"what", figure.what},
           {"published", figure.published},
           {"ours", figure.ours},
           {"target", target_text(figure)},
           {"met", figure.outcome() != Experiment::Outcome::kDiffers},
           {"outcome", kOutcomeNames[outcome_number(figure)]},
           {"remark", figure.outcome() == Experiment::Outcome::kMet ? "" : figure.remark}});
    }
    json["experiments"].push_back({{"name", experiment.name},
                                   {"paper", experiment.paper},
                                   {"choices", experiment.choices},
                                   {"figures", figures}});
  }
  const std::string verdict =
      fmt::format("Of {} figures: {} met, {} {}, {} not checked", counts[0] + counts[1] + counts[2],
                  counts[0], counts[1], counts[1] == 1 ? "differs" : "differ", counts[2]);
  if (arguments.has("--html")) {
    HtmlPage page(verdict);
    for (const Experiment& experiment : experiments) {
      page.heading(experiment.paper);
      page.table(figure_table(experiment));
      page.paragraph(experiment.choices);
      page.paragraph(remarks_of(experiment));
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
