#include "devmodel/fit/measurement.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "common/bytes.h"
#include "common/error.h"
#include "devmodel/hdd/drive.h"
#include "text/table_reader.h"
#include "text/text.h"

namespace lull {

std::vector<MeasuredRequest> read_measurement(const std::string& path) {
  constexpr size_t kMostRequests = 1'000'000;
  TextReader text(path);
  TableReader table(text);
  for (int lines = 0;; ++lines) {
    const auto line = text.next_line();
    if (!line || lines == 100)
      throw Error(path + " has no header op,sector,sectors,service_us,think_us");
    if (table.try_header(*line, std::array<std::string_view, 5>{"op", "sector", "sectors",
                                                                "service_us", "think_us"}))
      break;
  }
  std::vector<MeasuredRequest> requests;
  while (table.next_row()) {
    const std::string op = lower_case(table.text(0));
    if (op != "r" && op != "w" && op != "read" && op != "write")
      table.fail(0, "is neither R nor W");
    const MeasuredRequest request{op[0] == 'w', table.whole(1), table.whole(2),
                                  table.number(3) / 1000, table.number(4) / 1000};
    if (request.sector >= kPiB / kSectorBytes / 2) table.fail(1, "lies beyond 512 TiB");
    if (request.sectors == 0 || request.sectors > 64 * kMiB / kSectorBytes)
      table.fail(2, "is not from 1 to 131072");
    if (std::max(request.service_ms, request.think_ms) > 3.6e6)
      text.fail("a time is longer than an hour");
    if (requests.size() == kMostRequests) text.fail("there are more than a million requests");
    requests.push_back(request);
  }
  if (requests.empty()) throw Error(path + " has no requests");
  return requests;
}

std::vector<double> predict(const Profile& profile, std::span<const MeasuredRequest> requests) {
  uint64_t sectors = profile.sectors;
  for (const MeasuredRequest& request : requests) {
    if (request.sector + request.sectors > profile.sectors + profile.sectors / 100)
      sectors = std::max(sectors, request.sector + request.sectors);
  }
  Drive drive(profile, sectors);
  std::vector<double> times;
  times.reserve(requests.size());
  double now = 0;
  for (const MeasuredRequest& request : requests) {
    const double end = request.write ? drive.write(now, request.sector, request.sectors)
                                     : drive.read(now, request.sector, request.sectors);
    times.push_back(end - now);
    now = end + request.think_ms;
  }
  return times;
}

Accuracy accuracy(std::span<const MeasuredRequest> requests, std::span<const double> predicted) {
  const auto n = static_cast<double>(requests.size());
  Accuracy result;
  std::vector<double> measured(requests.size());
  for (size_t i = 0; i < requests.size(); ++i) {
    measured[i] = requests[i].service_ms;
    result.measured_mean_ms += measured[i] / n;
    result.predicted_mean_ms += predicted[i] / n;
  }
  double xx = 0;
  double yy = 0;
  double xy = 0;
  for (size_t i = 0; i < requests.size(); ++i) {
    const double x = measured[i] - result.measured_mean_ms;
    const double y = predicted[i] - result.predicted_mean_ms;
    xx += x * x;
    yy += y * y;
    xy += x * y;
  }
  result.correlation = xx * yy > 0 ? xy / std::sqrt(xx * yy) : 0;

  std::vector<double> sorted(predicted.begin(), predicted.end());
  std::ranges::sort(sorted);
  std::ranges::sort(measured);
  for (size_t i = 0; i < sorted.size(); ++i)
    result.demerit_ms += (sorted[i] - measured[i]) * (sorted[i] - measured[i]) / n;
  result.demerit_ms = std::sqrt(result.demerit_ms);
  return result;
}

}  // namespace lull
