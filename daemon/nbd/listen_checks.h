#pragma once

#include <string>

#include "settings/settings.h"

// nbdkit listens only after the plugin has opened, and perhaps created, the image. These find out
// beforehand whether it can. They throw UsageError for a value that cannot work, and Error for a
// place that is taken.
namespace lull {

// Removes a socket that a dead server has left.
void check_can_listen_on_socket(const std::string& path, const Settings& settings);
void check_can_listen_on_port(const std::string& address, const std::string& port);

}  // namespace lull
