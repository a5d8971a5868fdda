#pragma once

#include <string>

#include "host/control/control_protocol.h"

namespace lull {

// The statistics for people, within 80 columns but for messages, and for Prometheus.
std::string status_text(const Json& statistics);
std::string prometheus_text(const Json& statistics);

}  // namespace lull
