#include "policies/papers/aging.h"

#include <fmt/core.h>

#include "text/units.h"

namespace lull {

std::string describe_activity(const Backlog& backlog, const std::string& rule) {
  const Load& load = backlog.load();
  if (load.queued_ranges > 0)
    return fmt::format("writing {} queued ranges: {}", load.queued_ranges, rule);
  if (load.waiting_ranges + load.held_ranges == 0) return "idle: nothing waits to be written";
  return fmt::format("holding {}: {}", format_size(load.waiting_bytes), rule);
}

}  // namespace lull
