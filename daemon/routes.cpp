#include <fmt/core.h>
#include <unistd.h>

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

const Route& choose_route(const std::string& wish) {
  if (geteuid() != 0) throw Error("attaching a device needs root; lull serve does not");
  std::vector<std::string> reasons;
  for (const Route* route : all_routes()) {
    if (wish != "auto" && wish != route->name()) continue;
    const std::string reason = route->obstacle();
    if (reason.empty()) return *route;
    reasons.push_back(fmt::format("{}: {}", route->name(), reason));
  }
  throw Error("cannot make a block device; " + join(reasons, "; "));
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
