#pragma once

#include <string>

namespace lull {

// A script for bash that completes commands, options, settings and disks.
std::string completion_script();

}  // namespace lull
