#include "devmodel/fit/platter_fit.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <numbers>

namespace lull {
namespace {

using Phasor = std::complex<float>;
using Accesses = std::span<const PlatterAccess>;

// An angle in which 2^32 is a whole turn, so that sums wrap by themselves.
uint32_t fixed_angle(double turns) {
  return static_cast<uint32_t>(static_cast<uint64_t>((turns - std::floor(turns)) * 0x1p32));
}

const std::array<Phasor, 256> kPhasors = [] {
  std::array<Phasor, 256> table;
  for (size_t i = 0; i < table.size(); ++i)
    table[i] = std::polar(1.0F, (static_cast<float>(i) + 0.5F) * std::numbers::pi_v<float> / 128);
  return table;
}();

Phasor phasor(double turns) {
  return kPhasors[fixed_angle(turns) >> 24];
}

// Within a zone, the angle is close to `angle + slope * sector`.
struct Line {
  double slope = 0;
  double angle = 0;
  double strength = 0;  // How many accesses agree with it, in effect.

  double agreement(const PlatterAccess& access, double turn_ms) const {
    return phasor(access.end_ms / turn_ms - angle - slope * access.sector).real();
  }
};

double span_of(Accesses sorted) {
  return std::max(1.0, sorted.back().sector - sorted.front().sector);
}

Line best_line(Accesses sorted, double turn_ms, double from, double to, double steps_a_turn = 3) {
  constexpr double kMostSlopes = 200'000;
  const double step = std::max(1 / (steps_a_turn * span_of(sorted)), (to - from) / kMostSlopes);
  std::vector<std::pair<uint32_t, uint32_t>> angles;
  for (const PlatterAccess& access : sorted) {
    angles.emplace_back(fixed_angle(access.end_ms / turn_ms - from * access.sector),
                        fixed_angle(step * access.sector));
  }
  Line best{from};
  float most = 0;
  for (int i = 0; from + i * step <= to; ++i) {
    Phasor sum;
    for (auto& [angle, change] : angles) {
      sum += kPhasors[angle >> 24];
      angle -= change;
    }
    if (std::norm(sum) <= most) continue;
    most = std::norm(sum);
    best = {from + i * step, std::arg(sum) / (2 * std::numbers::pi), std::abs(sum)};
  }
  return best;
}

// A line through `seed`, and the accesses around it that follow the same line.
std::pair<Line, Accesses> grow_zone(Accesses sorted, Accesses seed, Line line, double turn_ms) {
  constexpr double kChance = 0.3;  // An access that agrees less than this counts against a zone.
  Accesses zone = seed;
  const auto middle = static_cast<ptrdiff_t>(seed.data() - sorted.data() + seed.size() / 2);
  for (int round = 0; round < 12; ++round) {
    const auto reach = [&](ptrdiff_t direction) {
      ptrdiff_t end = middle;
      double sum = 0;
      double most = 0;
      for (ptrdiff_t i = middle; i >= 0 && i < std::ssize(sorted) && sum > most - 15;
           i += direction) {
        sum += line.agreement(sorted[i], turn_ms) - kChance;
        if (sum <= most) continue;
        most = sum;
        end = i;
      }
      return end;
    };
    zone = {sorted.begin() + reach(-1), sorted.begin() + reach(1) + 1};
    const double width = 0.5 / span_of(zone);
    if (zone.size() < 8) break;
    line = best_line(zone, turn_ms, std::max(line.slope - width, line.slope / 2),
                     line.slope + width, 60);
  }
  return {line, zone};
}

// Neighbours on the platter that were visited far apart in time tell the speed more finely than
// those that followed each other.
double refine_turn(Accesses sorted, const Rotation& rotation, double turns) {
  constexpr size_t kMostPairs = 4000;
  constexpr double kDoubt = 0.015;
  std::vector<std::pair<double, double>> pairs;  // Differences in time and in tracks.
  for (size_t gap = 1; gap < 8; ++gap) {
    for (size_t i = gap; i < sorted.size() && pairs.size() < kMostPairs; ++i) {
      const double tracks =
          (sorted[i].sector - sorted[i - gap].sector) / rotation.sectors_per_track;
      if (tracks <= 1.5) pairs.emplace_back(sorted[i].end_ms - sorted[i - gap].end_ms, tracks);
    }
  }
  const int steps = static_cast<int>(std::min(6 * turns * kDoubt, 20'000.0));
  double best = rotation.turn_ms;
  double most = 0;
  for (int step = -steps; step <= steps; ++step) {
    const double turn_ms = rotation.turn_ms * (1 + kDoubt * step / std::max(steps, 1));
    double sum = 0;
    for (const auto& [ms, tracks] : pairs) sum += phasor(ms / turn_ms - tracks).real();
    if (sum <= most) continue;
    most = sum;
    best = turn_ms;
  }
  return best;
}

// How well the zones foretell the angles of accesses: 1 if perfectly, and about 0 by chance.
double agreement(const std::vector<Profile::Zone>& zones, Accesses accesses, double turn_ms) {
  double sum = 0;
  for (const PlatterAccess& access : accesses) {
    const Profile::Zone& zone =
        *(std::ranges::upper_bound(zones, static_cast<uint64_t>(access.sector), {},
                                   &Profile::Zone::first_sector) -
          1);
    const double tracks =
        (access.sector - static_cast<double>(zone.first_sector)) / zone.sectors_per_track;
    sum += phasor(access.end_ms / turn_ms - zone.angle - tracks).real();
  }
  return sum / static_cast<double>(accesses.size());
}

}  // namespace

std::optional<Rotation> find_rotation(Accesses accesses, double nearness) {
  constexpr size_t kMostPairs = 1000;
  std::vector<std::pair<double, double>> pairs;  // Differences in time and in sector.
  for (size_t i = 0; i < accesses.size() && pairs.size() < kMostPairs; ++i) {
    for (size_t j = i + 1; j < std::min(i + 4, accesses.size()); ++j) {
      const double ms = accesses[j].end_ms - accesses[i].end_ms;
      const double sectors = accesses[j].sector - accesses[i].sector;
      if (accesses[i].write == accesses[j].write && std::abs(sectors) <= nearness && ms < 300)
        pairs.emplace_back(ms, sectors);
    }
  }
  if (pairs.size() < 20) return std::nullopt;

  Rotation best;
  double most = 0;
  for (int step = 0; step < 5000; ++step) {
    const double turn_ms = 24 * std::pow(0.9996, step);  // From 2,500 to 18,000 rpm.
    for (int size = 0; size < 56; ++size) {
      const double track = 30 * std::pow(1.09, size);
      double sum = 0;
      for (const auto& [ms, sectors] : pairs) sum += phasor(ms / turn_ms - sectors / track).real();
      // Half a turn explains the same pairs, so it must do clearly better to be believed.
      if (sum <= most * (turn_ms < 0.6 * best.turn_ms ? 1.3 : 1)) continue;
      most = sum;
      best = {turn_ms, track};
    }
  }
  return most > 3 * std::sqrt(static_cast<double>(pairs.size())) ? std::optional(best)
                                                                 : std::nullopt;
}

void find_layout(Accesses accesses, const Rotation& rotation, Profile& profile) {
  constexpr size_t kSeed = 64;
  // Chance alone makes lines fit a few accesses, so some are kept back to check the result.
  std::vector<PlatterAccess> sorted;
  std::vector<PlatterAccess> kept_back;
  for (size_t i = 0; i < accesses.size(); ++i)
    (i / 8 % 10 == 9 ? kept_back : sorted).push_back(accesses[i]);
  std::ranges::sort(sorted, {}, &PlatterAccess::sector);
  profile.rpm = 60'000 / rotation.turn_ms;
  profile.zones = {{0, rotation.sectors_per_track}};
  if (sorted.size() < 4 * kSeed) return;
  const double least = 0.5 / rotation.sectors_per_track;
  const double greatest = 2.4 / rotation.sectors_per_track;

  // The speed must be right to a fraction of a turn over the whole measurement.
  const auto window = [&](size_t part, size_t parts) {
    return Accesses(sorted).subspan((sorted.size() - kSeed) * part / parts, kSeed);
  };
  const double turns = (accesses.back().end_ms - accesses.front().end_ms) / rotation.turn_ms;
  const double slopes = std::min(2e5, 3 * (greatest - least) * span_of(window(1, 2)));
  const int steps = static_cast<int>(std::min(turns * 3 * 1.5e-3, 4e9 / (12 * kSeed * slopes)));
  const double near = refine_turn(sorted, rotation, turns);
  double turn_ms = near;
  double most = 0;
  for (int step = -steps; step <= steps; ++step) {
    const double trial = near * (1 + step / (3 * turns));
    double sum = 0;
    for (size_t part = 0; part < 6; ++part)
      sum += std::pow(best_line(window(part, 6), trial, least, greatest).strength, 2);
    if (sum <= most) continue;
    most = sum;
    turn_ms = trial;
  }

  // The clearest zone first, then those in what is left on either side of it.
  std::vector<std::pair<Line, Accesses>> zones;
  for (std::vector<Accesses> gaps{sorted}; !gaps.empty();) {
    const Accesses gap = gaps.back();
    gaps.pop_back();
    if (gap.size() < kSeed / 3) continue;
    const size_t size = std::min(kSeed, gap.size());
    std::pair<Line, Accesses> seed;
    for (size_t at = 0; at + size <= gap.size(); at += std::max(size / 2, gap.size() / 12)) {
      const Line line = best_line(gap.subspan(at, size), turn_ms, least, greatest);
      if (line.strength >= seed.first.strength) seed = {line, gap.subspan(at, size)};
    }
    auto zone = grow_zone(gap, seed.second, seed.first, turn_ms);
    if (zone.second.size() < size / 2) zone = seed;
    zones.push_back(zone);
    gaps.emplace_back(gap.data(), zone.second.data());
    gaps.emplace_back(zone.second.data() + zone.second.size(), gap.data() + gap.size());
  }

  std::ranges::sort(zones, {}, [](const auto& zone) { return zone.second.data(); });
  std::vector<Profile::Zone> found;
  for (const auto& [line, members] : zones) {
    const auto first = found.empty() ? 0 : static_cast<uint64_t>(members.front().sector) - 1;
    if (!found.empty() && first <= found.back().first_sector) continue;
    const double angle = line.angle + line.slope * static_cast<double>(first);
    found.push_back({.first_sector = first,
                     .sectors_per_track = 1 / line.slope,
                     .angle = angle - std::floor(angle)});
  }
  if (agreement(found, kept_back, turn_ms) < 0.3) return;
  profile.rpm = 60'000 / turn_ms;
  profile.zones = found;
}

}  // namespace lull
