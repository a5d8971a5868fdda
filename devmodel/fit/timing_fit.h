#pragma once

#include <span>

#include "devmodel/fit/measurement.h"
#include "devmodel/hdd/profile.h"

namespace lull {

// Searches from `profile` for the seek times, overheads and buffer that match the measurement best.
// The speed, and a layout of several zones, stay as they are.
Profile fit_timing(Profile profile, std::span<const MeasuredRequest> requests);

}  // namespace lull
