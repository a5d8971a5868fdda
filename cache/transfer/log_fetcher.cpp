#include "cache/transfer/log_fetcher.h"

#include "journal/format.h"

namespace lull {
namespace {

// Enough to keep a flash drive busy with single pages.
constexpr uint32_t kMostLogReads = 32;
// Reads that finish together are checked and copied in one turn of the loop, which others wait for.
// This fits the part of the smallest staging area that writes leave to reads.
constexpr uint64_t kMostBufferedBytes = 256 * kKiB;
// On a shared disk, a client's read waits behind this many at most.
constexpr uint32_t kMostSharedReloads = 1;
// With back-off, this many attempts take about a minute. A page that none can read counts as
// damaged, since it would otherwise pin the log for ever.
constexpr uint32_t kMostAttempts = 32;
// Reloaded pages that write-back has yet to take fill at most this part of the cache. That is
// enough for long writes, and leaves the spiller's half of it to writers.
constexpr uint32_t kReloadedPerQuota = 8;
// Up to this many unreadable pages are kept apart. Beyond that, the log as a whole is at fault.
constexpr uint64_t kMostLoneFailures = 256;

}  // namespace

void LogFetcher::fetch(const LoggedPages::Entry& entry, const FetchPart& part) {
  ++part.request->progress.parts;
  want({entry, part});
}

void LogFetcher::want(const Wanted& page) {
  if (page.entry.slot.block == LogSlot::kLost) return lost_.push_back(page);
  const uint64_t offset = journal_format::offset_of(page.entry.slot);
  const uint64_t length = round_up(bytes_of(page.entry).length, journal_format::kBlock);
  std::deque<Read*>& unstarted = page.part ? for_clients_ : for_reloads_;
  // One bad sector must not fail its neighbours again.
  const bool alone = parts_.dirty[page.entry.group].failed;
  Read* read = unstarted.empty() ? nullptr : unstarted.back();
  if (read == nullptr || alone || read->alone || read->bytes().end() != offset ||
      read->length + length >
          (shares_disk_ ? parts_.tuning.largest_request / 4 : kMostBufferedBytes / 2)) {
    read = unstarted.emplace_back(&reads_.take(*this));
    read->log = log_;
    read->offset = offset;
    read->length = 0;
    read->alone = alone;
    read->pages.clear();
  }
  read->length += length;
  read->pages.push_back(page);
}

void LogFetcher::run() {
  starved_ = false;
  if (parts_.dirty.due_group_bytes() > 0) reload();
  if (!lost_.empty()) {
    for (const Wanted& page : std::exchange(lost_, {})) conclude(page, nullptr, EBADMSG);
    parts_.wakeup.notify();
  }
  start_reads(for_clients_, shares_disk_ ? UINT32_MAX : kMostLogReads);
  start_reads(for_reloads_, shares_disk_ ? kMostSharedReloads : kMostLogReads / 2);
}

void LogFetcher::reload() {
  // Reading in vain again and again would keep the writes that make room from the disk.
  if (no_room_at_ && parts_.quota.used() >= *no_room_at_) {
    starved_ = true;
    const uint64_t under_way = parts_.queue.ranges_waiting() + parts_.dirty.written_ranges() +
                               parts_.write_back.writes_under_way();
    if (under_way == 0) no_room_at_.reset();
    return;
  }
  no_room_at_.reset();
  const uint32_t window = std::max(parts_.quota.limit() / kReloadedPerQuota, 1U);
  const auto ahead = [&] { return reloading_ + parts_.dirty.reloaded_ranges(); };
  // Refilling by halves lets neighbours be read together.
  if (ahead() > window / 2) return;
  bool may_begin_sweep = true;
  while (ahead() < window && parts_.dirty.due_group_bytes() > 0) {
    const auto entry = next_due();
    if (!entry) {
      // Pages on their way are still in the index, and would be met again.
      if (reloading_ > 0 || !std::exchange(may_begin_sweep, false)) return;
      sweep_from_ = UINT64_MAX;
      sweep_to_ = 0;
      const StateList& due = parts_.dirty.due_groups();
      for (RangeId group = due.front(); group != kNoId; group = due.next(group)) {
        sweep_from_ = std::min(sweep_from_, parts_.logged.bounds_of(group).first);
        sweep_to_ = std::max(sweep_to_, parts_.logged.bounds_of(group).second);
      }
      continue;
    }
    starved_ = !parts_.quota.claim(true);
    if (starved_) return;
    sweep_from_ = entry->page + 1;
    LockedPage page = parts_.pool.find(entry->page);
    if (page && page->valid() != 0) {
      if (!make_dirty(*entry, std::move(page))) parts_.quota.release();
    } else {
      ++reloading_;
      want({*entry, std::nullopt});
    }
  }
}

std::optional<LoggedPages::Entry> LogFetcher::next_due() {
  std::optional<LoggedPages::Entry> found;
  parts_.logged.for_each_in(sweep_from_, sweep_to_, [&](const LoggedPages::Entry& entry) {
    if (parts_.dirty[entry.group].state == RangeState::kFetching) found = entry;
    return !found;
  });
  sweep_from_ = found ? found->page : sweep_to_;
  return found;
}

void LogFetcher::start_reads(std::deque<Read*>& unstarted, uint32_t most_in_flight) {
  for (; !unstarted.empty() && in_flight_ < most_in_flight; unstarted.pop_front()) {
    Read& read = *unstarted.front();
    if (shares_disk_) {
      ++in_flight_;
      parts_.queue.push(read);
      continue;
    }
    if (buffered_bytes_ >= kMostBufferedBytes) return;
    const auto buffer = parts_.staging.take(read.length);
    if (!buffer) return;
    read.data = *buffer;
    read.error = 0;
    ++in_flight_;
    buffered_bytes_ += read.length;
    log_->submit(read);
  }
}

void LogFetcher::completed(Read& read) {
  --in_flight_;
  if (shares_disk_) {
    parts_.queue.finish(read);
  } else {
    buffered_bytes_ -= read.length;
  }
  for (const Wanted& page : read.pages) {
    const std::byte* data = nullptr;
    int error = read.error;
    if (parts_.payload.kept() && error == 0) {
      data = read.data + (journal_format::offset_of(page.entry.slot) - read.offset);
      const uint32_t checksum = journal_format::data_checksum({data, bytes_of(page.entry).length});
      if (checksum != page.entry.slot.checksum) error = EBADMSG;
    }
    conclude(page, data, error);
  }
  parts_.staging.give_back(read.data, read.length);
  reads_.give_back(read);
  parts_.wakeup.notify();
}

// EBADMSG says that the copy in the log is damaged.
void LogFetcher::conclude(const Wanted& wanted, const std::byte* data, int error) {
  const auto entry = parts_.logged.find(wanted.entry.page);
  const bool current = entry && entry->slot == wanted.entry.slot;
  const ByteRange bytes = bytes_of(wanted.entry);
  bool reloaded = false;
  if (error == 0 || !current) failed_attempts_.erase(wanted.entry.slot.block);
  if (current && error != 0) {
    if (!wanted.part && parts_.recorder.error() == 0 && is_alone(*entry) &&
        ++failed_attempts_[entry->slot.block] >= kMostAttempts) {
      error = EBADMSG;
    }
    set_aside(*entry, error);
  } else if (LockedPage page = current ? parts_.pool.acquire(entry->page) : LockedPage()) {
    if (page->valid() == 0) {
      parts_.payload.copy(parts_.pool.data(page.id()), 0, data, 0, bytes.length);
      page->make_valid(parts_.geometry.touched(bytes));
    }
    parts_.pool.settle(page, !wanted.part);
    reloaded = !wanted.part && make_dirty(*entry, std::move(page));
  }

  if (!wanted.part) {
    --reloading_;
    if (!reloaded) parts_.quota.release();
    if (!reloaded && current && error == 0) no_room_at_ = parts_.quota.used();
  } else if (current) {
    parts_.fetcher.deliver(*wanted.part, error != 0 ? EIO : 0, true, data, bytes.offset);
  } else {
    parts_.fetcher.deliver(*wanted.part, 0, false, nullptr, 0);
  }
}

// If a client has just written to the page, its own range is about to take the entry's place.
bool LogFetcher::make_dirty(const LoggedPages::Entry& entry, LockedPage page) {
  if (page->dirty() || parts_.dirty[entry.group].state != RangeState::kFetching) return false;
  if (!parts_.dirty.reload(entry.group, page, bytes_of(entry))) {
    starved_ = true;
    return false;
  }
  parts_.recorder.record_arrival(page, bytes_of(entry));
  page.unlock();
  parts_.logged.remove(entry);
  return true;
}

// An unreadable page gets a group of its own, which fails like a write and is tried again.
void LogFetcher::set_aside(LoggedPages::Entry entry, int error) {
  DirtySet& dirty = parts_.dirty;
  if (!is_alone(entry) && dirty.failed_ranges() < kMostLoneFailures) {
    if (const RangeId own = dirty.make_group(entry.group); own != kNoId) {
      parts_.logged.remove(entry);
      entry.group = own;
      parts_.logged.add(entry);
    }
  }
  dirty.rest_group(entry.group, error == EBADMSG && is_alone(entry));
  parts_.write_back.failed(error == EBADMSG ? EIO : error,
                           error == EBADMSG ? "the journal's copy is damaged, so writing"
                                            : "the journal cannot be read, so writing",
                           bytes_of(entry), dirty[entry.group].since);
  parts_.write_back.blame_journal();
}

}  // namespace lull
