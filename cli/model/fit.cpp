#include <fmt/core.h>

#include "cli/commands.h"
#include "devmodel/fit/fit.h"

namespace lull {
namespace {

int fit_model(const Arguments& arguments) {
  Profile profile = fit_profile(read_measurement(arguments.words[0]));
  profile.name = "fitted";
  profile.source = "Fitted to a measurement";
  fmt::print("{}", to_toml(profile));
  return 0;
}

}  // namespace

Command model_fit_command() {
  return {
      "model fit", "MEASURED.csv", "Print a profile that matches a measurement.", {}, fit_model};
}

}  // namespace lull
