#pragma once

#include "lab/load_driver.h"
#include "settings/settings.h"

namespace lull {

// Runs a load through the real engine on the virtual clock, over memory that keeps no payload, and
// then drains. `poll` is called now and then, and may throw to stop it. Throws Error.
RunResult run_virtual(const Settings& settings, const LabLoad& load,
                      const std::function<void()>& poll = {});

}  // namespace lull
