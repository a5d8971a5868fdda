#pragma once

#include <string>

#include "settings/settings.h"

namespace lull {

// Gives up what the journal holds, and lets the storage be used without it. The settings may leave
// out either. Returns a line on each thing that it did. Throws Error, and changes nothing, if the
// two do not belong together.
std::string discard_journal(const Settings& settings);

}  // namespace lull
