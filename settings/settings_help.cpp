#include "settings/settings_help.h"

#include <array>

#include "text/text.h"

namespace lull {
namespace {

// In the order of SettingInfo::Group.
constexpr auto kGroupTitles =
    std::to_array<const char*>({"The usual settings", "The storage and the journal", "Tuning",
                                "For the papers' policies", "Output"});
constexpr size_t kFewSettings = 5;

std::string setting_entry(const SettingInfo& setting) {
  return "  " + setting.key + "=" + setting.values +
         (setting.fallback.empty() ? "" : "  (default " + setting.fallback + ")") + "\n" +
         wrapped(setting.help, "      ", 6);
}

std::string setting_groups(const SettingFilter& shown, bool in_full) {
  std::string text;
  for (size_t group = 0; group < kGroupTitles.size(); ++group) {
    std::string entries;
    std::vector<std::string> keys;
    for (const SettingInfo& setting : settings_table()) {
      if (static_cast<size_t>(setting.group) != group || !shown(setting)) continue;
      entries += setting_entry(setting);
      keys.push_back(setting.key);
    }
    if (keys.empty()) continue;
    text += std::string("\n") + kGroupTitles[group] + ":\n" +
            (in_full || group == 0 ? entries : wrapped(join(keys, ", "), "  ", 2));
  }
  return text;
}

}  // namespace

std::string describe_settings() {
  return wrapped(
             "A setting is a word of the form key=value. Sizes are written 4096, 64k, 256M or "
             "1.5G, and durations 250ms, 30s or 5m. config=PATH reads settings from a TOML file, "
             "and other words override it.") +
         setting_groups([](const SettingInfo&) { return true; }, true);
}

std::string summarise_settings(const SettingFilter& shown) {
  std::string entries;
  size_t count = 0;
  for (const SettingInfo& setting : settings_table()) {
    if (shown(setting) && ++count <= kFewSettings) entries += setting_entry(setting);
  }
  if (count <= kFewSettings) return "\nSettings:\n" + entries;
  return setting_groups(shown, false) + "\nRun lull help settings for what each one means.\n";
}

}  // namespace lull
