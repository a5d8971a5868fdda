#include "cache/schedule/throttle.h"

namespace lull {

bool Throttle::regulate(Allowance by_policy) {
  const uint64_t by_shrink = allowed_by_shrink();
  without_log_ = by_shrink < by_policy.ranges ? Allowance{by_shrink} : by_policy;
  const uint64_t before = std::exchange(allowed_, std::min(without_log_.ranges, allowed_by_log()));
  parts_.meters.writers_wait(wait_cause());
  parts_.intake.regulate(allowed_, parts_.write_path.writers_wait(),
                         parts_.write_path.streams_wait());
  return before == 0 && allowed_ > 0;
}

// For each byte that goes home, writers may add two when the log has just become crowded, one when
// half of the remaining room is used, and none when it is full. So they settle at the storage's
// pace.
void Throttle::follow_log() {
  const double fullness = parts_.log != nullptr ? parts_.log->fullness() : 0;
  if (fullness <= Journal::kCrowded) return credit_bytes_.reset();
  const JournalStatistics log = parts_.log->statistics();
  const uint64_t written = parts_.meters.storage.bytes_written;
  const auto gone = static_cast<double>(written - std::exchange(seen_written_bytes_, written));
  const auto come =
      static_cast<double>(log.logged_bytes - std::exchange(seen_logged_bytes_, log.logged_bytes));
  const double rate = 2 * (1 - fullness) / (1 - Journal::kCrowded);
  const auto most = static_cast<double>(log.size_bytes) / JournalTail::kStepsPerLog / 4;
  credit_bytes_ = credit_bytes_ ? std::clamp(*credit_bytes_ + rate * gone - come, 0.0, most) : 0;
}

// Writers wait only for room that is on its way, so they never wait for ever.
uint64_t Throttle::allowed_by_log() const {
  if (!credit_bytes_ || !parts_.tail->makes_room()) return UINT64_MAX;
  return static_cast<uint64_t>(*credit_bytes_) / parts_.geometry.page_bytes();
}

// While the cache is emptied to change a size, writers get half of the storage's speed.
uint64_t Throttle::allowed_by_shrink() {
  if (!parts_.resizer.awaits_less_backlog()) {
    shrink_.reset();
    return UINT64_MAX;
  }
  const Shrink now{parts_.resizer.backlog_bytes(), parts_.meters.storage.bytes_written};
  if (!shrink_) shrink_ = now;
  const uint64_t taken = now.backlog_bytes + (now.written_bytes - shrink_->written_bytes) / 2;
  return (shrink_->backlog_bytes - std::min(shrink_->backlog_bytes, taken)) /
         parts_.geometry.page_bytes();
}

std::optional<WaitCause> Throttle::wait_cause() const {
  if (!parts_.write_path.anyone_waits()) return std::nullopt;
  if (without_log_.ranges > 0) {
    if (allowed_ == 0) return WaitCause::kJournal;
    if (parts_.quota.used() >= parts_.quota.limit() / 8 * 7) return WaitCause::kMemory;
  }
  return writers_wait() ? without_log_.cause : WaitCause::kJournal;
}

// With little dirty, or with pages about to be spilled, they wait for a journal.
bool Throttle::writers_wait() const {
  if (!parts_.write_path.anyone_waits()) return false;
  return !parts_.tuning.has_journal || short_of_ranges() ||
         (!parts_.backlog.relief_soon() && (without_log_.ranges == 0 || short_of_pages()));
}

bool Throttle::short_of_ranges() const {
  return parts_.dirty.waiting().size() + parts_.dirty.held().size() >=
         parts_.intake.range_capacity() / 2;
}

}  // namespace lull
