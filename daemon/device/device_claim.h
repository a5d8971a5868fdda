#pragma once

#include <string>

#include "common/system/unique_fd.h"

namespace lull {

// Opens the device so that nothing can be mounted on it or built from it. Throws Error if it is in
// any use, or has a partition that is. Gives nothing if the device has gone.
UniqueFd claim_unused_device(const std::string& device);

}  // namespace lull
