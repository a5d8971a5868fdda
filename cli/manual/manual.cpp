#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/manual/completion.h"
#include "cli/manual/manual_page.h"
#include "settings/settings.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// The table in docs/settings.md.
std::string settings_markdown() {
  std::string text = "| Key | Values | Default | Live | Meaning |\n|---|---|---|---|---|\n";
  for (const SettingInfo& setting : settings_table()) {
    text += fmt::format("| `{}` | {} | {} | {} | {} |\n", setting.key,
                        join(split(setting.values, '|'), ", "), setting.fallback,
                        setting.when == SettingInfo::When::kAnyTime ? "yes" : "", setting.help);
  }
  return text;
}

int print_manual_part(const Arguments& arguments) {
  const std::vector<std::string> parts{"lull.1", "nbdkit-lull-plugin.1", "completion", "settings"};
  const std::vector<std::string (*)()> makers{[] { return manual_page("lull"); },
                                              [] { return manual_page("nbdkit-lull-plugin"); },
                                              completion_script, settings_markdown};
  fmt::print("{}", makers[parse_choice(arguments.words[0], parts)]());
  return 0;
}

}  // namespace

// For the build and the docs, which so say what the program's own tables say.
Command manual_command() {
  return {"manual", "PART", "", {}, print_manual_part};
}

}  // namespace lull
