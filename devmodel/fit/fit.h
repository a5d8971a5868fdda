#pragma once

#include "devmodel/fit/measurement.h"

namespace lull {

// A profile from one measurement alone. Throws Error, saying what is missing, if the measurement is
// too short or too narrow.
Profile fit_profile(std::span<const MeasuredRequest> requests);

}  // namespace lull
