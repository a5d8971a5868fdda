#pragma once

#include "daemon/route.h"

namespace lull {

// /dev/loopN over the one file of a FUSE mount. The server is `lull fuse-server`.
const Route& loop_route();

}  // namespace lull
