#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cache/stats/statistics.h"

namespace lull {

struct DiskMetrics {
  std::string name;
  std::string device;
  std::string via;
  uint64_t size_bytes = 0;
  std::optional<Statistics> statistics;  // Nothing if its server does not answer.
};

// In Prometheus's text format, and by its conventions for names and units.
std::string metrics_text(const std::vector<DiskMetrics>& disks);

}  // namespace lull
