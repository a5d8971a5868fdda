#include "devmodel/fit.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/error.h"
#include "common/random.h"
#include "devmodel/platter_fit.h"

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

// Errors of single requests find the mechanics; the demerit settles the distribution.
double misfit(const Profile& profile, Requests requests) {
  const std::vector<double> predicted = predict(profile, requests);
  double error = 0;
  for (size_t i = 0; i < requests.size(); ++i)
    error += std::abs(predicted[i] - requests[i].service_ms);
  return error / static_cast<double>(requests.size()) + accuracy(requests, predicted).demerit_ms;
}

void change_at_random(Profile& profile, Random& random, double step_ms) {
  const double change = step_ms * (random.uniform() - random.uniform());
  const auto move = [&](double& value, double scale) {
    value = std::clamp(value + change * scale, 0.0, 1000.0);
  };
  switch (const uint64_t choice = random.below(13 + profile.seek_ms.size())) {
    case 0:
      return move(profile.write_settle_ms, 0.5);
    case 1:
      return move(profile.read_overhead_ms, 0.5);
    case 2:
      return move(profile.write_overhead_ms, 0.5);
    case 3:
      return move(profile.read_finish_ms, 0.5);
    case 4:
      return move(profile.write_finish_ms, 0.5);
    case 5:
      return move(profile.hit_overhead_ms, 0.5);
    case 6:
      return move(profile.bus_ms_per_sector, 0.05);
    case 7:
      profile.bus_after_read = std::clamp(profile.bus_after_read + change, 0.0, 1.0);
      return;
    case 8:
      profile.segments = random.between(1, 12);
      return;
    case 9:
      profile.read_ahead_sectors = static_cast<uint32_t>(
          std::clamp(profile.read_ahead_sectors * std::exp(change), 8.0, 8192.0));
      return;
    case 10:
      for (double& ms : profile.seek_ms) move(ms, 0.5);
      return;
    case 11:
      profile.rpm *= 1 + change * (profile.zones.size() > 1 ? 1e-4 : 0);
      return;
    case 12:
      // One zone alone has no measured layout, and its track gives just the rate of transfer.
      if (profile.zones.size() == 1) profile.zones[0].sectors_per_track *= 1 + change / 20;
      return;
    default:
      move(profile.seek_ms[choice - 13], 1);
      std::ranges::sort(profile.seek_ms);
  }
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

  std::vector<PlatterAccess> accesses;
  double now = 0;
  for (size_t i = 0; i < requests.size(); ++i) {
    const MeasuredRequest& request = requests[i];
    const double least_ms = follows_a_read(requests, i) ? typical / 2 : typical / 8;
    if (request.write ? profile.write_cache_sectors == 0 : request.service_ms > least_ms) {
      accesses.push_back({now + request.service_ms,
                          static_cast<double>(request.sector + request.sectors), request.write});
    }
    now += request.service_ms + request.think_ms;
  }
  auto rotation = find_rotation(accesses, 100);
  if (!rotation) rotation = find_rotation(accesses, 400);
  if (rotation) {
    find_layout(accesses, *rotation, profile);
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

  constexpr int kTrials = 6000;
  Random random(1);
  double least = misfit(profile, requests);
  for (int trial = 0; trial < kTrials; ++trial) {
    Profile changed = profile;
    for (uint64_t n = random.between(1, 2); n > 0; --n)
      change_at_random(changed, random, 2 * std::pow(0.08, 1.0 * trial / kTrials));
    if (const double value = misfit(changed, requests); value < least) {
      least = value;
      profile = changed;
    }
  }
  return profile;
}

}  // namespace lull
