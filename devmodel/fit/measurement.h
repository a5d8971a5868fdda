#pragma once

#include <span>
#include <string>
#include <vector>

#include "devmodel/hdd/profile.h"

namespace lull {

// One request to a real drive: its time at the host, and the pause before the next.
struct MeasuredRequest {
  bool write = false;
  uint64_t sector = 0;
  uint64_t sectors = 0;
  double service_ms = 0;
  double think_ms = 0;
};

// Throws Error, with the file, the line and the cause.
std::vector<MeasuredRequest> read_measurement(const std::string& path);

// The model's time for each request. It runs on its own clock, and never looks at `service_ms`.
// A measurement that reaches beyond the drive is taken as one of a larger disk.
std::vector<double> predict(const Profile& profile, std::span<const MeasuredRequest> requests);

struct Accuracy {
  // Ruemmler and Wilkes: the root mean square distance between the two sorted lists.
  double demerit_ms = 0;
  double correlation = 0;
  double measured_mean_ms = 0;
  double predicted_mean_ms = 0;
};

Accuracy accuracy(std::span<const MeasuredRequest> requests, std::span<const double> predicted);

}  // namespace lull
