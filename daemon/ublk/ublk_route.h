#pragma once

#include "daemon/route.h"

namespace lull {

// /dev/ublkbN. The server is `lull ublk-server`, which makes and removes the device itself.
const Route& ublk_route();

}  // namespace lull
