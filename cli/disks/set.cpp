#include <algorithm>
#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/print/drain_display.h"
#include "host/control/control_protocol.h"
#include "settings/settings.h"

namespace lull {
namespace {

int change_settings(const Arguments& arguments) {
  DrainDisplay display;
  const std::string control = find_control(arguments.words[0]);
  const std::vector<std::string> words(arguments.words.begin() + 1, arguments.words.end());
  change_disk(control, words, display);
  // Those that follow from the words alone have been printed.
  const std::vector<std::string> said = remarks_on(words);
  const std::string policy = ask_control(control, "status").at("policy");
  for (const std::string& remark : remarks_on_ignored(words, {&policy, 1})) {
    if (std::ranges::count(said, remark) == 0) log::warn("{}", remark);
  }
  return 0;
}

}  // namespace

Command set_command() {
  return {"set",
          "DISK SETTINGS",
          "Change settings of a running disk: all of them, or none.",
          {},
          change_settings,
          false,
          "lull set lull0 cache-size=1G max-age=10s",
          [](const SettingInfo& setting) { return setting.when == SettingInfo::When::kAnyTime; }};
}

}  // namespace lull
