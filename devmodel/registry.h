#pragma once

#include <string>

#include "devmodel/device_model.h"

namespace lull {

// The model that the setting `model` names, whatever its kind, or an empty one for "none".
// Throws UsageError.
ModelMaker find_model(const std::string& model);

}  // namespace lull
