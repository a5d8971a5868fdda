#include "devmodel/fit/kind_fits.h"
#include "devmodel/profile_file.h"

namespace lull {
namespace {

// From the times of small and of large requests: the time of a request, and the rate.
void fit_line(double small_ms, uint64_t small_sectors, Measurement large, double& request_ms,
              double& mb_per_s) {
  if (!large.empty()) {
    const double more_ms = std::max(median_ms(large) - small_ms, 1e-3);
    mb_per_s = transfer_ms(large.front().sectors - small_sectors, 1) / more_ms;
  }
  request_ms = std::max(0.0, small_ms - transfer_ms(small_sectors, mb_per_s));
}

// The model's time for each request, with merges of that length and no stalls.
std::vector<double> times_with(const Survey& survey, FlashFigures figures, double merge_ms) {
  figures.merge_ms = merge_ms;
  return predict(describe_flash({}, figures).make, survey.sectors, survey.all);
}

// Whether a request took so much longer than its transfer and a merge that the device has stalled.
class StallTest {
 public:
  StallTest(const Survey& survey, const FlashFigures& figures)
      : survey_(survey),
        plain_(times_with(survey, figures, 0)),
        least_ms_(
            std::max(kShortestStallMs, kLeastStallInWrites * median_ms(survey.scattered_writes))) {}

  double excess_ms(size_t request) const {
    return survey_.all[request].service_ms - plain_[request];
  }
  bool stalled(size_t request) const { return excess_ms(request) > least_ms_; }

 private:
  // Below these, a slow write may be a write that closed several blocks, or the host's own pause.
  static constexpr double kShortestStallMs = 200;
  static constexpr double kLeastStallInWrites = 10;

  const Survey& survey_;
  const std::vector<double> plain_;
  const double least_ms_;
};

// Tries each size and number of open blocks, and keeps those that tell best which writes are slow.
void fit_erase_blocks(const Survey& survey, const StallTest& test, FlashFigures& figures) {
  const std::vector<double> plain = times_with(survey, figures, 0);
  double most_explained = 0;
  FlashFigures trial = figures;
  figures.merge_ms = 0;
  for (uint64_t bytes = 64 * kKiB; bytes <= 32 * kMiB; bytes *= 2) {
    for (const int open : {1, 2, 3, 4, 5, 6, 8, 12}) {
      trial.erase_block_sectors = static_cast<double>(bytes) / kSectorBytes;
      trial.open_blocks = open;
      const std::vector<double> merging = times_with(survey, trial, 1);
      double merges_squared = 0;
      double product = 0;
      for (size_t i = 0; i < plain.size(); ++i) {
        if (!survey.all[i].write || test.stalled(i)) continue;
        const double merges = merging[i] - plain[i];
        merges_squared += merges * merges;
        product += merges * test.excess_ms(i);
      }
      if (product <= 0 || product * product <= most_explained * merges_squared) continue;
      most_explained = product * product / merges_squared;
      figures = trial;
      figures.merge_ms = product / merges_squared;
    }
  }
}

void fit_stalls(const Survey& survey, const StallTest& test, FlashFigures& figures) {
  const std::vector<double> plain = times_with(survey, figures, 0);
  const std::vector<double> merging = times_with(survey, figures, 1);
  double merges = 0;
  double stalls = 0;
  double stalled_ms = 0;
  for (size_t i = 0; i < plain.size(); ++i) {
    if (!survey.all[i].write) continue;
    merges += merging[i] - plain[i];
    if (!test.stalled(i)) continue;
    ++stalls;
    stalled_ms += test.excess_ms(i) - figures.merge_ms * (merging[i] - plain[i]);
  }
  if (stalls == 0) return;
  figures.stall_ms = stalled_ms / stalls;
  figures.merges_per_stall = std::max(1.0, merges / stalls);
}

}  // namespace

FlashFigures fit_flash(const Survey& survey) {
  FlashFigures figures;
  read_profile_file("usb-stick",
                    [&](const TomlTable& table) { figures = read_flash_figures(table); });
  fit_line(survey.typical_ms, survey.probe.front().sectors,
           survey.read_streams.empty() ? Measurement() : survey.read_streams.front(),
           figures.read_ms, figures.read_mb_per_s);
  if (const Measurement small = survey.small_write_stream; !small.empty()) {
    fit_line(median_ms(small), small.front().sectors, survey.write_stream, figures.write_ms,
             figures.write_mb_per_s);
  }
  if (!survey.commits.empty()) {
    std::vector<double> flushes;
    for (const MeasuredRequest& request : survey.commits) {
      if (request.flush()) flushes.push_back(request.service_ms);
    }
    figures.flush_ms = quantile_of(flushes, 0.5);
  }
  if (!survey.scattered_writes.empty()) {
    figures.stall_ms = figures.merges_per_stall = 0;
    const StallTest test(survey, figures);
    fit_erase_blocks(survey, test, figures);
    fit_stalls(survey, test, figures);
  }
  // While reads are queued, the host's own time for each passes beside the device's.
  if (!survey.deep_small_reads.empty()) {
    const double host_ms = survey.typical_ms - 1000 / requests_per_second(survey.deep_small_reads);
    figures.read_ms -= std::clamp(host_ms, 0.0, figures.read_ms);
  }
  return figures;
}

}  // namespace lull
