#include "cache/durability/recorder.h"

namespace lull {
namespace {

// After this long, write-back stops waiting for a journal that fails. It is shorter than the time
// for which a stop bears no progress.
constexpr Duration kJournalPatience = 2s;

}  // namespace

Journalled::Journalled(const Parts& parts, FlushMode mode, const LogParts& log)
    : Durability(parts, mode),
      log_(log),
      notes_(log.geometry, log.pool.size()),
      tail_(log),
      spiller_({log.geometry, log.tuning, log.pool, log.quota, log.dirty, log.logged, log.journal,
                notes_}) {
  log_.journal.report_to(log.wakeup);
}

Durability::Reservation Journalled::reserve_write(ByteRange piece, const Request&) {
  if (restoring_) return Reservation::kNoEntry;
  return log_.journal.reserve(piece.length) ? Reservation::kEntry : Reservation::kRefused;
}

bool Journalled::reserve(size_t payload_bytes) {
  return restoring_ || log_.journal.reserve(payload_bytes);
}

void Journalled::unreserve(size_t payload_bytes) {
  if (!restoring_) log_.journal.unreserve(payload_bytes);
}

void Journalled::record_write(const LockedPage& page, uint64_t offset,
                              std::span<const std::byte> data, Reservation reservation) {
  const ByteRange bytes{offset, data.size()};
  if (reservation == Reservation::kEntry) {
    notes_.note_logged(page, bytes, log_.journal.append_write(offset, data));
  } else if (restoring_) {
    record_arrival(page, bytes);
  } else {
    notes_.note_unlogged(page, bytes);
  }
}

void Journalled::record_patch(uint64_t offset, std::span<const std::byte> data) {
  if (!restoring_) log_.journal.append_write(offset, data);
}

void Journalled::record_zero(ByteRange bytes, Zeroing zeroing) {
  if (!restoring_) log_.journal.append_zero(bytes, zeroing);
}

void Journalled::record_arrival(const LockedPage& page, ByteRange bytes) {
  notes_.note_logged(page, bytes, {log_.journal.appended(), {}});
}

// Without the journal, flushes fail, so what goes home early was never promised to stay away.
// Barriers were, so they give way only to a stop.
bool Journalled::is_open(Gate gate) const {
  const Journal& journal = log_.journal;
  if (gate <= journal.committed() && !journal.is_forgetting()) return true;
  return journal.failing_since() <= log_.loop.now() - kJournalPatience &&
         (mode() != FlushMode::kOrdered || hurrying_);
}

bool Journalled::flush_at_once(Caller) {
  if (mode() != FlushMode::kOrdered) return mode() == FlushMode::kIgnore;
  log_.journal.request_commit();
  return log_.journal.last_error() == 0 && !log_.journal.look_for_loss();
}

void Journalled::flush(Request& request) {
  request.progress.position = log_.journal.appended();
  log_.journal.request_commit();
  commits_.push_back(request);
}

void Journalled::drain(Request& request) {
  // Read before the cutoff, so that all before this position is among what the drain waits for.
  request.progress.position = log_.journal.appended();
  log_.journal.request_commit();
  wait_for_storage(request);
}

void Journalled::storage_has(Request& request) {
  if (request.op != Op::kDrain) return parts().outbox.finish(request);
  drained_ = std::max(drained_, request.progress.position);
  releases_.push_back(request);
}

void Journalled::answer_waiters() {
  Journal& journal = log_.journal;
  const auto is_committed = [&] {
    return !commits_.empty() && commits_.front().progress.position <= journal.committed();
  };
  // A flush that needs no new commit must find out too.
  for (const bool lost = is_committed() && journal.look_for_loss(); is_committed();) {
    Request& request = commits_.pop_front();
    lost ? wait_for_storage(request) : parts().outbox.finish(request);
  }
  Durability::answer_waiters();
  while (!releases_.empty() && releases_.front().progress.position <= journal.released())
    parts().outbox.finish(releases_.pop_front());
}

void Journalled::tidy() {
  tail_.run(drained_);
  // Under write-through, writers wait for their own ranges.
  const bool may_spill = !log_.backlog.policy().write_through() && !log_.journal.lost();
  just_spilled_ = may_spill && (should_spill() || spiller_.expects_more()) && spiller_.run();
  if (just_spilled_) log_.wakeup.notify();
}

int Journalled::take_failure() {
  const int error = log_.journal.take_failure();
  if (error != 0) {
    parts().outbox.finish_all(commits_, error);
    parts().outbox.finish_all(releases_, error);
  }
  return error;
}

// Groups follow the log's order, so the log is released as they go home.
void Journalled::restore(std::span<const LogBacklog::Page> pages,
                         const std::function<void()>& restore_the_rest) {
  constexpr uint64_t kMostGroups = 64;
  restoring_ = true;
  restore_the_rest();
  restoring_ = false;

  const Intake::Pause pause(log_.intake);
  log_.collector.collect();
  const uint64_t page_bytes = log_.geometry.page_bytes();
  const uint64_t most_bytes =
      std::clamp(pages.size() * page_bytes / kMostGroups, spiller_.group_bytes(), kGiB);
  RangeId group = kNoId;
  Journal::Position position = 0;
  for (const LogBacklog::Page& page : pages) {
    if (group == kNoId || log_.dirty[group].length >= most_bytes) {
      if (group != kNoId) tail_.add_mark(position);
      group = log_.intake.make(RangeKind::kLogged, {page.offset, 0}, 0);
      if (group == kNoId) throw Error("cache-size is too small for what the journal holds");
      log_.dirty.adopt(group);
    }
    log_.logged.add({log_.geometry.page_number(page.offset), page.slot, group});
    position = page.position;
  }
}

uint64_t Journalled::room_beyond_memory() const {
  return should_spill() ? log_.journal.statistics().size_bytes
                        : log_.dirty.bytes(RangeKind::kLogged);
}

JournalStatistics Journalled::statistics() const {
  // Once it is said that the journal is lost, what it holds is on its way to the storage.
  log_.journal.look_for_loss();
  JournalStatistics statistics = log_.journal.statistics();
  statistics.held_bytes = log_.dirty.bytes(RangeKind::kLogged);
  statistics.index_bytes += log_.logged.memory_bytes();
  return statistics;
}

}  // namespace lull
