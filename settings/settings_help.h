#pragma once

#include "settings/settings.h"

// The table of settings as text for a terminal.
namespace lull {

using SettingFilter = std::function<bool(const SettingInfo&)>;

// Each with its meaning, in groups.
std::string describe_settings();
// The usual ones with their meanings, and then only the names of the others. If there are just a
// few, all have their meanings.
std::string summarise_settings(const SettingFilter& shown);

}  // namespace lull
