#include <fmt/core.h>

#include "cli/commands.h"
#include "common/bytes.h"
#include "devmodel/hdd/profile.h"
#include "text/text_table.h"
#include "text/units.h"

namespace lull {
namespace {

int list_models(const Arguments&) {
  TextTable table({"name", "checked against", "rpm", "size"}, 2);
  for (const std::string& name : built_in_drives()) {
    const Profile profile = load_profile(name);
    table.add({name, profile.validated ? "measurements" : "nothing",
               fmt::format("{:.0f}", profile.rpm), format_size(profile.sectors * kSectorBytes)});
  }
  fmt::print("{}", table.text());
  return 0;
}

}  // namespace

Command model_list_command() {
  return {"model list", "", "List the built-in drives.", {}, list_models};
}

}  // namespace lull
