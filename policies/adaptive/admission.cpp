#include "policies/adaptive/admission.h"

namespace lull::adaptive {
namespace {

// How much of a limit is left before writers are slowed, and their excess as WriterPace defines it.
struct Room {
  double ranges;
  double excess;
};

double steady_factor(const Outlook& outlook) {
  return 1 - kLessFractionForSteadyWriters * outlook.clients.slowed_share();
}

// Readers that pause do not slow down for writes, so the backlog also has to fit half of the lulls.
Room room_in_time(const Outlook& outlook, double left_seconds, double work_seconds,
                  double run_seconds) {
  const double reads_share = outlook.reads_per_second() * outlook.costs.read_seconds();
  const double free_fraction = reads_share >= kSaturatingFromShare
                                   ? kFreeFractionOfTimeLeft
                                   : std::min(kFreeFractionOfTimeLeft, (1 - reads_share) / 2);
  const double seconds = free_fraction * steady_factor(outlook) * left_seconds - work_seconds;
  const double excess = -seconds / (kPacedFractionOfTimeLeft * left_seconds);
  // Work that is due and needs over half of the time has fallen behind, and no more should join it.
  const double behind = (outlook.share.needed_share() - 0.5) / kPacedFractionOfTimeLeft;
  if (behind <= 0 || outlook.summary.deadlines.soft) return {seconds / run_seconds, excess};
  return {-1, std::max(excess, std::min(behind, 1.0))};
}

Room room_in_memory(const Outlook& outlook) {
  const auto memory_bytes = static_cast<double>(outlook.load.memory_bytes);
  const double bytes = kFreeFractionOfMemory * steady_factor(outlook) * memory_bytes -
                       static_cast<double>(outlook.summary.owed.bytes_in_memory);
  return {bytes / outlook.load.page_bytes, -bytes / (kPacedFractionOfMemory * memory_bytes)};
}

// The reads of flash say nothing about its scattered writes, so there the backlog grows only as
// fast as the evidence does.
uint64_t room_while_learning(const Outlook& outlook) {
  const Summary::Owed& owed = outlook.summary.owed;
  const int seen = outlook.writes_seen();
  if (outlook.costs.lone_read_seconds() >= kFlashReadSeconds || outlook.summary.deadlines.soft ||
      owed.failed > 0 || seen >= kMemorySamples) {
    return UINT64_MAX;
  }
  const uint64_t most =
      kRunsToLearnFrom + owed.reads + owed.zeroes + kRunsForEachWriteSeen * (1 + seen);
  // New runs are taken to be as long as the present ones, so that a copy is not held up.
  const uint64_t ranges_in_run = owed.all.run_bytes() / outlook.load.page_bytes;
  return (most - std::min(most, owed.all.runs)) * std::max<uint64_t>(1, ranges_in_run);
}

// A short backlog is one merged write, so that a flush needs no second for the rest.
uint64_t room_in_short_backlog(const Outlook& outlook, double work_seconds, double run_seconds) {
  const double write_seconds =
      outlook.seconds_for({std::min(outlook.write_bytes(false), outlook.load.cluster_bytes), 1});
  const double seconds = std::max(write_seconds, kShortBacklogLeastSeconds) - work_seconds;
  return seconds > 0 ? 1 + static_cast<uint64_t>(seconds / run_seconds) : 0;
}

}  // namespace

Allowance admit(const Outlook& outlook, TimePoint oldest, WriterPace& pace) {
  const Summary::Owed& owed = outlook.summary.owed;
  const double work_seconds = outlook.backlog_seconds();
  const double run_seconds =
      outlook.seconds_per_run() + (owed.flushes > 0 ? outlook.costs.barrier_seconds() : 0);
  const double left_seconds = std::max(outlook.seconds_left(oldest), kTinySeconds);

  const Room time = room_in_time(outlook, left_seconds, work_seconds, run_seconds);
  const Room memory = room_in_memory(outlook);
  const uint64_t ranges = std::max<uint64_t>(
      {(owed.all.bytes + owed.zero_bytes) / outlook.load.page_bytes, owed.all.runs, 1});
  pace.update(outlook.now, std::max(time.excess, memory.excess),
              work_seconds / static_cast<double>(ranges));

  Allowance allowance{0, time.excess > memory.excess ? WaitCause::kMaxAge : WaitCause::kMemory};
  if (const double free = std::min(time.ranges, memory.ranges); free >= 0) {
    allowance.ranges = static_cast<uint64_t>(free) + 1;
  } else if (memory.excess < 1 && !outlook.summary.storage.backing_off) {
    // A range may turn out to be a run of its own, so one step is kept small beside the deadline.
    const double runs = kPacedFractionOfTimeLeft * outlook.deadline_seconds() / 2 / run_seconds;
    allowance.ranges = std::min(pace.ranges(), 1 + static_cast<uint64_t>(runs));
  }
  if (const uint64_t few = room_while_learning(outlook); few < allowance.ranges)
    allowance = {few, WaitCause::kMaxAge};
  if (outlook.keeps_flushes_short()) {
    const uint64_t few = room_in_short_backlog(outlook, work_seconds, run_seconds);
    if (few < allowance.ranges) allowance = {few, WaitCause::kShortFlushes};
  }
  // What has failed may never be written, so writers cannot be made to wait for it.
  if (owed.all.runs <= owed.failed) allowance.ranges = std::max<uint64_t>(allowance.ranges, 1);
  return allowance;
}

}  // namespace lull::adaptive
