#pragma once

#include "daemon/route.h"

namespace lull {

// /dev/nbdN. The server is nbdkit with the plugin, on a Unix socket in the disk's folder.
const Route& nbd_route();

}  // namespace lull
