#pragma once

#include "settings/settings.h"

namespace lull {

// Refuses what can be refused without opening the storage. Throws UsageError, naming the key.
void check_settings(const Settings& settings);

// For a path that is given beside the settings. These throw UsageError, naming `key`.
void check_not_a_settings_path(const std::string& key, const std::string& path,
                               const Settings& settings);
// Refuses a path where no socket can be made. A socket that is there already passes.
void check_socket_path(const std::string& key, const std::string& path);

// The same settings, with paths that mean the same after a change of directory.
Settings with_absolute_paths(Settings settings);

}  // namespace lull
