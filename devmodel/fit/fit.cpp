#include "devmodel/fit/fit.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/error.h"
#include "common/log.h"
#include "devmodel/fit/platter_fit.h"
#include "devmodel/fit/timing_fit.h"

namespace lull {
namespace {

using Requests = std::span<const MeasuredRequest>;

double quantile_of(std::vector<double> values, double fraction) {
  std::ranges::sort(values);
  return values[static_cast<size_t>(fraction * static_cast<double>(values.size() - 1))];
}

// Whether the drive's buffer may have had this read.
bool follows_a_read(Requests requests, size_t index) {
  for (size_t i = index - std::min<size_t>(index, 8); i < index; ++i) {
    if (!requests[i].write && requests[index].sector - requests[i].sector < 4096) return true;
  }
  return false;
}

std::vector<PlatterAccess> platter_accesses(Requests requests, double typical_ms,
                                            bool write_cache) {
  std::vector<PlatterAccess> accesses;
  double now = 0;
  for (size_t i = 0; i < requests.size(); ++i) {
    const MeasuredRequest& request = requests[i];
    const double least_ms = follows_a_read(requests, i) ? typical_ms / 2 : typical_ms / 8;
    if (request.write ? !write_cache : request.service_ms > least_ms) {
      accesses.push_back({now + request.service_ms,
                          static_cast<double>(request.sector + request.sectors), request.write});
    }
    now += request.service_ms + request.think_ms;
  }
  return accesses;
}

std::optional<Rotation> rotation_of(std::span<const PlatterAccess> accesses) {
  const auto rotation = find_rotation(accesses, 100);
  return rotation ? rotation : find_rotation(accesses, 400);
}

// For a measurement that gives each request the pause before it.
std::vector<MeasuredRequest> with_pauses_moved_up(Requests requests) {
  std::vector<MeasuredRequest> moved(requests.begin(), requests.end());
  for (size_t i = 0; i + 1 < moved.size(); ++i) moved[i].think_ms = moved[i + 1].think_ms;
  return moved;
}

}  // namespace

Profile fit_profile(Requests requests) {
  constexpr size_t kFewestRequests = 200;
  constexpr size_t kMostRequests = 6000;
  if (requests.size() < kFewestRequests) {
    throw Error(fmt::format("the measurement is too short: it has {} requests, and a fit needs {}",
                            requests.size(), kFewestRequests));
  }
  Profile profile{.segments = 2, .read_ahead_sectors = 256};
  for (const MeasuredRequest& request : requests)
    profile.sectors = std::max(profile.sectors, request.sector + request.sectors);
  requests = requests.first(std::min(requests.size(), kMostRequests));

  std::vector<double> far_reads;
  std::vector<double> writes;
  for (size_t i = 1; i < requests.size(); ++i) {
    const uint64_t distance = std::max(requests[i].sector, requests[i - 1].sector) -
                              std::min(requests[i].sector, requests[i - 1].sector);
    if (requests[i].write) writes.push_back(requests[i].service_ms);
    if (!requests[i].write && distance > std::max<uint64_t>(4096, profile.sectors / 20))
      far_reads.push_back(requests[i].service_ms);
  }
  if (far_reads.size() < kFewestRequests / 5) {
    throw Error(
        fmt::format("the measurement is too narrow: it has {} reads that seek far, and a fit needs "
                    "{}, spread over the disk",
                    far_reads.size(), kFewestRequests / 5));
  }
  const double typical = quantile_of(far_reads, 0.5);
  if (!writes.empty() && quantile_of(writes, 0.5) < 0.4 * typical)
    profile.write_cache_sectors = 512;

  const bool write_cache = profile.write_cache_sectors > 0;
  auto rotation = rotation_of(platter_accesses(requests, typical, write_cache));
  const std::vector<MeasuredRequest> moved = with_pauses_moved_up(requests);
  // Only as a second choice: read that way, a host that sends on a timer's ticks looks like a
  // platter.
  if (!rotation) {
    rotation = rotation_of(platter_accesses(moved, typical, write_cache));
    if (rotation) {
      log::warn(
          "the platter shows only if think_us is the pause before its request, not after; the fit "
          "takes it so");
      requests = moved;
    }
  }
  if (rotation) {
    find_layout(platter_accesses(requests, typical, write_cache), *rotation, profile);
  } else {
    // With no neighbours to show the angle, the spread of the times is all that tells of a turn.
    profile.rpm = 60'000 / std::clamp(quantile_of(far_reads, 0.85) - quantile_of(far_reads, 0.15),
                                      1.0, 100.0);
    profile.zones = {{0, std::max(16.0, std::sqrt(static_cast<double>(profile.sectors)) / 15)}};
  }

  const double tracks = static_cast<double>(profile.sectors) /
                        profile.zones[profile.zones.size() / 2].sectors_per_track;
  const double mean_seek = std::max(0.1, typical - 30'000 / profile.rpm - 1);
  for (const double part : {0.0, 0.0005, 0.003, 0.02, 0.08, 0.2, 0.4, 0.7, 1.0}) {
    const double distance = std::round(1 + part * tracks);
    if (!profile.seek_cylinders.empty() && distance == profile.seek_cylinders.back()) continue;
    profile.seek_cylinders.push_back(distance);
    profile.seek_ms.push_back(mean_seek * (0.1 + 1.6 * std::sqrt(part)));
  }
  profile.read_overhead_ms = profile.write_overhead_ms = profile.hit_overhead_ms = typical / 40;
  profile.bus_ms_per_sector = 30'000 / profile.rpm / profile.zones[0].sectors_per_track;

  return fit_timing(profile, requests);
}

}  // namespace lull
