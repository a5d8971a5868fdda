#include "lab/report/verdict.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/bytes.h"
#include "text/text.h"

namespace lull {
namespace {

// A p99 differs by about this factor from one seed to the next.
constexpr double kTieFactor = 1.1;
// No client notices a wait below this. It keeps the factor between two hits in memory at 1.
constexpr double kUnfeltWaitMs = 1;
// The same for an age, where it is only named and not weighed.
constexpr double kUnfeltAgeS = 1;

struct Criterion {
  const char* what;
  const char* unit;
  Measure measure;
  // All values below the first are as good as each other. Below the second, nothing is said.
  double harmless;
  double unfelt;
  bool more_is_better = false;

  // How many times worse `a` is than `b`.
  double factor(const Trials& a, const Trials& b, double floor) const {
    const double ratio = std::max(a.mean(measure), floor) / std::max(b.mean(measure), floor);
    return more_is_better ? 1 / ratio : ratio;
  }
  bool clearly_worse(const Trials& a, const Trials& b, double floor) const {
    return factor(a, b, floor) > kTieFactor && std::abs(a.mean(measure) - b.mean(measure)) >
                                                   std::hypot(a.margin(measure), b.margin(measure));
  }
  const Trials& best_of(const std::vector<Trials>& groups) const {
    return *std::ranges::min_element(groups, {}, [&](const Trials& each) {
      return more_is_better ? -each.mean(measure) : each.mean(measure);
    });
  }
};

std::vector<Criterion> criteria_for(const std::vector<Trials>& groups) {
  constexpr double kAnyRate = 1e-9;
  const Criterion readers{"the readers' p99 is", "ms", readers_wait_ms, kUnfeltWaitMs,
                          kUnfeltWaitMs};
  // A write that takes no longer than a read is not what this disk's user waits for.
  const double as_a_read = std::max(readers.best_of(groups).mean(readers_wait_ms), kUnfeltWaitMs);
  // The user has accepted any age up to max-age. Of a sweep, that is the longest.
  double accepted_age_s = 0;
  for (const Trials& each : groups)
    accepted_age_s = std::max(accepted_age_s, each.runs[0]->stats.max_age_s);
  return {readers,
          {"the writers' p99 is", "ms", writers_wait_ms, as_a_read, kUnfeltWaitMs},
          {"the writers' throughput is", "MiB/s", write_mib_s, kAnyRate, kAnyRate, true},
          {"data is at risk for up to", "s", age_at_risk_s, std::max(accepted_age_s, kAnyRate),
           kUnfeltAgeS}};
}

struct Standing {
  const Trials* trials;
  const Criterion* weakest;
  double factor = 0;    // Behind the best, in that.
  bool beaten = false;  // Another is better in something and worse in nothing.
};

Standing standing_of(const Trials& trials, const std::vector<Trials>& groups,
                     const std::vector<Criterion>& criteria) {
  Standing standing{&trials, &criteria[0]};
  for (const Criterion& criterion : criteria) {
    const double factor = criterion.factor(trials, criterion.best_of(groups), criterion.harmless);
    if (factor > standing.factor) standing = {&trials, &criterion, factor};
  }
  const auto worse_somewhere = [&](const Trials& a, const Trials& b) {
    return std::ranges::any_of(
        criteria, [&](const Criterion& c) { return c.clearly_worse(a, b, c.harmless); });
  };
  standing.beaten = std::ranges::any_of(groups, [&](const Trials& other) {
    return worse_somewhere(trials, other) && !worse_somewhere(other, trials);
  });
  return standing;
}

bool ties_with(const Standing& other, const Standing& winner) {
  const Criterion& weakest = *other.weakest;
  return other.beaten == winner.beaten &&
         (other.factor <= winner.factor * kTieFactor ||
          !weakest.clearly_worse(*other.trials, *winner.trials, weakest.harmless));
}

std::string headline_for(std::vector<std::string> best, size_t groups) {
  constexpr const char* kWhat = "readers, writers, throughput and age";
  if (groups == 1) return best[0] + " ran alone, with nothing to compare";
  if (best.size() == 1) return fmt::format("{} has the best balance of {}", best[0], kWhat);
  const std::string last = best.back();
  best.pop_back();
  return fmt::format("{} and {} tie for the best balance of {}", join(best, ", "), last, kWhat);
}

}  // namespace

std::string figure_text(Measure measure, double value) {
  // The slowest writers would otherwise all seem to stand still.
  const int decimals = measure != write_mib_s ? 1 : value > 0 && value < 0.1 ? 4 : 2;
  return fmt::format("{:.{}f}", value, decimals);
}

double readers_wait_ms(const RunResult& run) {
  return run.stats.read.p99_ms;
}

// Policies move the wait between the write and the flush.
double writers_wait_ms(const RunResult& run) {
  return std::max(run.stats.write.p99_ms, run.stats.flush.p99_ms);
}

double write_mib_s(const RunResult& run) {
  // A trace of one moment that is all absorbed takes no time on the virtual clock.
  const double seconds = std::max({run.elapsed_s, run.scheduled_s, kUnfeltWaitMs / 1000});
  return static_cast<double>(run.stats.clients.written_bytes) / kMiB / seconds;
}

double age_at_risk_s(const RunResult& run) {
  return run.stats.cache.max_age_seen_s;
}

Verdict Verdict::of(const std::vector<Trials>& groups) {
  const std::vector<Criterion> criteria = criteria_for(groups);
  std::vector<Standing> standings;
  standings.reserve(groups.size());
  for (const Trials& trials : groups) standings.push_back(standing_of(trials, groups, criteria));
  std::ranges::stable_sort(
      standings, {}, [](const Standing& each) { return std::pair(each.beaten, each.factor); });

  Verdict verdict;
  std::vector<const Trials*> winners;
  for (const Standing& standing : standings) {
    verdict.ranking.push_back(standing.trials->label);
    if (!ties_with(standing, standings[0])) continue;
    winners.push_back(standing.trials);
    verdict.best.push_back(standing.trials->label);
  }
  verdict.headline = headline_for(verdict.best, groups.size());
  const auto is_idle = [](const Trials& each) {
    const Statistics& stats = each.runs[0]->stats;
    return stats.read.count + stats.write.count + stats.flush.count == 0;
  };
  if (std::ranges::all_of(groups, is_idle))
    return {.ranking = verdict.ranking,
            .headline = "The load sent no request, so there is nothing to compare"};
  for (const Criterion& criterion : criteria) {
    const Trials& leader = criterion.best_of(groups);
    const auto figure_of = [&](const Trials& trials) {
      return figure_text(criterion.measure, trials.mean(criterion.measure));
    };
    std::vector<std::string> figures;
    for (const Trials* winner : winners) {
      if (!criterion.clearly_worse(*winner, leader, criterion.unfelt)) continue;
      figures.push_back(
          fmt::format("{} {} under {}", figure_of(*winner), criterion.unit, winner->label));
    }
    if (figures.empty()) continue;
    verdict.costs.push_back(fmt::format("{} {}, against {} {} under {}", criterion.what,
                                        join(figures, ", "), figure_of(leader), criterion.unit,
                                        leader.label));
  }
  return verdict;
}

}  // namespace lull
