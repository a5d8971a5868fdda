#pragma once

#include <string>

#include "settings/settings.h"

namespace lull {

// Serves a disk as a new ublk device until SIGTERM, SIGINT or SIGHUP, then drains it and removes
// the device. Writes the device's path to `device_file` once it is usable. Throws Error.
int run_ublk_server(const Settings& settings, const std::string& device_file);

}  // namespace lull
