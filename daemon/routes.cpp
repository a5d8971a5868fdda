#include <array>

#include "common/error.h"
#include "daemon/loop/loop_route.h"
#include "daemon/nbd/nbd_route.h"
#include "daemon/route.h"
#include "daemon/ublk/ublk_route.h"
#include "text/text.h"

namespace lull {

std::span<const Route* const> all_routes() {
  static const std::array routes{&ublk_route(), &nbd_route(), &loop_route()};
  return routes;
}

const Route& route_of(const DiskRecord& disk) {
  if (!disk.attached()) throw Error(disk.name + " has no device; stop its lull serve instead");
  for (const Route* route : all_routes()) {
    if (route->name() == disk.via) return *route;
  }
  throw Error(disk.name + " is attached via " + quoted_text(disk.via) +
              ", which this lull does not know");
}

}  // namespace lull
