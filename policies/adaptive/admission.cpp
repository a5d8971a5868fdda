#include "policies/adaptive/admission.h"

namespace lull::adaptive {
namespace {

// How much of a limit is left before writers are slowed, and their excess as WriterPace defines it.
struct Room {
  double ranges;
  double excess;
};

Room room_in_time(const Outlook& outlook, double left_seconds, double work_seconds,
                  double run_seconds) {
  const double reads_share =
      outlook.reads_per_second() * outlook.costs.read_seconds() / outlook.costs.width();
  const double burst_fraction =
      reads_share >= kSaturatingFromShare
          ? kFreeFractionOfTimeLeft
          : std::min(kFreeFractionOfTimeLeft, kFreeFractionOfLulls * (1 - reads_share));
  const double free_fraction =
      burst_fraction * (1 - kLessFractionForSteadyWriters * outlook.clients.slowed().share());
  const double seconds = free_fraction * left_seconds - work_seconds;
  const Room room{seconds / run_seconds, -seconds / (kPacedFractionOfTimeLeft * left_seconds)};
  // A batch that has fallen behind shows that the estimate was too low, and the next must be
  // smaller.
  const double behind = (outlook.share.needed_share() - kBehindFromShare) / kPacedShareBehind;
  return behind > 0 && !outlook.summary().deadlines.soft
             ? Room{-1, std::max(room.excess, std::min(behind, 1.0))}
             : room;
}

Room room_in_memory(const Outlook& outlook) {
  const auto memory_bytes = static_cast<double>(outlook.load.memory_bytes);
  const double bytes = kFreeFractionOfMemory * memory_bytes - outlook.unwritten_bytes_in_memory();
  return {bytes / outlook.load.page_bytes, -bytes / (kPacedFractionOfMemory * memory_bytes)};
}

double unwritten_ranges(const Outlook& outlook) {
  const Summary& summary = outlook.summary();
  const uint64_t pages =
      (summary.owed.all.bytes + summary.owed.zero_bytes) / outlook.load.page_bytes;
  return static_cast<double>(std::max<uint64_t>({pages, summary.owed.all.runs, 1}));
}

// A range may turn out to be a run of its own, so one step is kept small beside the time left.
uint64_t longest_step(const Outlook& outlook, double left_seconds, double run_seconds) {
  const double seconds =
      kPacedFractionOfTimeLeft * std::max(left_seconds, outlook.deadline_seconds() / 2) / 2;
  return 1 + static_cast<uint64_t>(seconds / run_seconds);
}

// The reads of flash say nothing about its scattered writes, so there the backlog grows only as
// fast as the evidence does.
uint64_t room_while_learning(const Outlook& outlook) {
  const Summary& summary = outlook.summary();
  if (outlook.costs.read_seconds() >= kFlashReadSeconds || summary.deadlines.soft ||
      summary.owed.failed > 0 || outlook.costs.small_writes_seen() >= kMemorySamples) {
    return UINT64_MAX;
  }
  const uint64_t most = kRunsToLearnFrom + summary.owed.reads + summary.owed.zeroes +
                        kRunsForEachWriteSeen * (1 + outlook.costs.small_writes_seen());
  // New runs are taken to be as long as the present ones, so that a copy is not held up.
  const uint64_t ranges_in_run =
      std::max<uint64_t>(1, summary.owed.all.bytes / outlook.load.page_bytes /
                                std::max<uint64_t>(1, summary.owed.all.runs));
  return (most - std::min(most, summary.owed.all.runs)) * ranges_in_run;
}

uint64_t room_in_short_backlog(const BacklogEstimate& work, double run_seconds) {
  const double write_seconds =
      work.seconds_for(1, work.merged_bytes() / 8 * kShortBacklogEighthsOfWrite);
  const double seconds =
      run_seconds + std::max(write_seconds, kShortBacklogLeastSeconds) - work.total_seconds();
  return static_cast<uint64_t>(std::max(seconds, 0.0) / run_seconds);
}

}  // namespace

Allowance admit(const Outlook& outlook, TimePoint oldest, bool pausing, WriterPace& pace) {
  const Summary& summary = outlook.summary();
  const BacklogEstimate work = outlook.work();
  const double work_seconds = work.total_seconds();
  const double run_seconds =
      std::max(work.seconds_per_run() + work.seconds_per_flush(), kLeastSecondsPerRun);
  const double left_seconds = std::max(outlook.seconds_left(oldest), kLeastSecondsLeft);

  const Room time = room_in_time(outlook, left_seconds, work_seconds, run_seconds);
  const Room memory = room_in_memory(outlook);
  // No completion shows the progress of deferred work, so writers get their part of it by the
  // clock.
  const double time_excess =
      pausing ? std::min(time.excess, 1 / (1 + kLeastPaceFractionOfStorage)) : time.excess;
  pace.update(outlook.now, std::max(time_excess, memory.excess),
              work_seconds / unwritten_ranges(outlook));

  Allowance allowance{0, time.excess > memory.excess ? WaitCause::kMaxAge : WaitCause::kMemory};
  if (const double free = std::min(time.ranges, memory.ranges); free >= 0) {
    allowance.ranges = static_cast<uint64_t>(free) + 1;
  } else if (memory.excess < 1 && !summary.storage.backing_off) {
    allowance.ranges = std::min(pace.ranges(), longest_step(outlook, left_seconds, run_seconds));
  }
  if (const uint64_t few = room_while_learning(outlook); few < allowance.ranges)
    allowance = {few, WaitCause::kMaxAge};
  if (outlook.keeps_flushes_short()) {
    const uint64_t few = room_in_short_backlog(work, run_seconds);
    if (few < allowance.ranges) allowance = {few, WaitCause::kShortFlushes};
  }
  // What has failed may never be written, so writers cannot be made to wait for it.
  if (summary.owed.all.runs <= summary.owed.failed)
    allowance.ranges = std::max<uint64_t>(allowance.ranges, 1);
  return allowance;
}

}  // namespace lull::adaptive
