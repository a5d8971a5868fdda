#include <fmt/core.h>

#include "cli/commands.h"
#include "devmodel/hdd/profile.h"

namespace lull {
namespace {

int show_model(const Arguments& arguments) {
  fmt::print("{}", to_toml(load_profile(arguments.words[0])));
  return 0;
}

}  // namespace

Command model_show_command() {
  return {"model show", "NAME", "Print a drive's profile.", {}, show_model};
}

}  // namespace lull
