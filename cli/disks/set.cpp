#include "cli/commands.h"
#include "cli/print/drain_display.h"

namespace lull {
namespace {

int change_settings(const Arguments& arguments) {
  DrainDisplay display;
  change_disk(find_control(arguments.words[0]),
              {arguments.words.begin() + 1, arguments.words.end()}, display);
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
