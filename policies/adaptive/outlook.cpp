#include "policies/adaptive/outlook.h"

namespace lull::adaptive {

// A write may just miss one flush, and is then durable at the end of the next. But slow flushes
// must not leave the writes no time at all.
double Outlook::deadline_seconds() const {
  return std::max(kDeadlineFractionOfMaxAge * terms.max_age_seconds - 2 * costs.flush_seconds(),
                  terms.max_age_seconds / 2);
}

double Outlook::backlog_seconds() const {
  const Summary::Owed& owed = summary.owed;
  const double zero_byte_seconds =
      std::max(costs.seconds_per_zero_byte(unknown_seconds_per_byte()), least_seconds_per_byte());
  return seconds_for({owed.all.bytes, owed.all.runs - std::min(owed.all.runs, owed.zeroes)}) +
         static_cast<double>(owed.reads) * costs.read_seconds() +
         static_cast<double>(owed.zeroes) * costs.zero_seconds() +
         static_cast<double>(owed.zero_bytes) * zero_byte_seconds +
         static_cast<double>(owed.flushes) * costs.barrier_seconds();
}

double Outlook::due_seconds() const {
  const Summary::Owed& owed = summary.owed;
  if (owed.flushes + owed.reads + owed.zeroes > 0) return backlog_seconds();
  return seconds_for({std::min(owed.due.bytes, owed.all.bytes), owed.due.runs});
}

double Outlook::seconds_for(Work work) const {
  const uint64_t beyond_a_page = work.bytes - std::min(work.bytes, work.runs * load.page_bytes);
  // Without merging, each page is a write.
  const double byte_seconds = load.cluster_bytes > kSmallRequestBytes
                                  ? costs.seconds_per_byte(unknown_seconds_per_byte())
                                  : costs.write_seconds() / load.page_bytes;
  return static_cast<double>(work.runs) * seconds_per_run() +
         static_cast<double>(beyond_a_page) * std::max(byte_seconds, least_seconds_per_byte());
}

double Outlook::seconds_per_run() const {
  return std::max(
      {costs.write_seconds(), load.page_bytes * least_seconds_per_byte(), kTinySeconds});
}

// A write of T seconds makes the reads that come meanwhile wait for reads_per_second * T / 2 in
// each second. Its start wastes start / T of a waiting writer's time. The sum is least at the root
// below. While nobody waits for it, a write is only as long as it takes to get going.
uint64_t Outlook::write_bytes(bool zeroes) const {
  const double start_seconds =
      std::max(costs.window().lone_write_seconds(), costs.lone_read_seconds());
  const double reads = reads_per_second();
  if (reads > 0 && reads * start_seconds < 1 && costs.window().depth() > 2)  // The starts overlap.
    return costs.bytes_in(kLeastSlowdownFactor * start_seconds, zeroes);
  if (keeps_flushes_short()) return costs.bytes_in(2 * start_seconds, zeroes);
  const double urgency = std::min(1.0, 2 * std::max(share.share(), share.needed_share()));
  const double best = reads > 0 ? std::sqrt(2 * urgency * start_seconds / reads) : HUGE_VAL;
  const double least = kLeastWriteFactorOfStart * start_seconds;
  return costs.bytes_in(std::max(least, std::min(best, kBearableSeconds)), zeroes);
}

}  // namespace lull::adaptive
