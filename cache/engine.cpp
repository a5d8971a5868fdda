#include "cache/engine.h"

#include <cerrno>

#include "cache/durability/journal_tail.h"
#include "cache/paths/extent_path.h"
#include "cache/paths/read_path.h"
#include "cache/scheduler.h"
#include "common/error.h"
#include "common/log.h"
#include "policies/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {

std::string warning_about(const StorageInfo& storage) {
  if (storage.can_flush || storage.read_only) return {};
  return storage.name + " has no flush, so this storage makes nothing durable";
}

// Wires the parts together, and gives each its turn whenever something has happened.
struct Engine::Parts {
  Parts(EventLoop& loop, Storage& storage, const Settings& initial, EngineOptions engine_options)
      : settings(initial),
        options(std::move(engine_options)),
        read_only(initial.read_only || storage.info().read_only),
        state(loop, storage, initial, options.journal, options.payload,
              {.run = [this] { run(); },
               .on_dirty = [this](RangeId id) { scheduler.on_dirty(id); },
               .on_completion =
                   [this](const Completion& done) { scheduler.policy().on_completion(done); }}),
        waiters(state, initial.flush),
        timer(loop, [this] { run(); }) {}

  int refuse(const Request& request) const;
  bool try_on_callers_thread(Request& request);
  void run();
  void accept_requests();
  void answer_clients();
  void report_progress();
  void journal_progress(int error);
  int error() const;
  std::string trouble() const;

  Settings settings;
  const EngineOptions options;
  const bool read_only;
  std::atomic<bool> write_through{false};
  CacheState state;
  Waiters waiters;
  JournalTail journal_tail{state, waiters};
  WriteBack write_back{state, waiters};
  Fetcher fetcher{state, write_back};
  ReadPath read_path{state, fetcher};
  WritePath write_path{state, fetcher};
  ExtentPath extent_path{state};
  Scheduler scheduler{state, waiters, write_back, fetcher, write_path};
  Timer timer;
  bool hurrying = false;
  uint64_t overruns_logged = 0;
  TimePoint next_overrun_log = TimePoint::min();
  alignas(64) Inbox inbox;
};

int Engine::Parts::refuse(const Request& request) const {
  if (request.op == Op::kFlush || request.op == Op::kDrain) return 0;
  const bool changes =
      request.op == Op::kWrite || request.op == Op::kTrim || request.op == Op::kZero;
  if (changes && read_only) return EROFS;
  const uint64_t size = state.geometry.disk_bytes();
  return request.offset > size || request.length > size - request.offset ? EINVAL : 0;
}

bool Engine::Parts::try_on_callers_thread(Request& request) {
  switch (request.op) {
    case Op::kRead:
      return state.access.read_cached(request);
    case Op::kWrite:
      return state.access.write_from_client(request) == WriteOutcome::kDone &&
             !write_through.load(std::memory_order_relaxed) &&
             (!request.fua || waiters.flush_at_once(Caller::kClient));
    case Op::kFlush:
      return waiters.flush_at_once(Caller::kClient);
    default:
      return false;
  }
}

void Engine::Parts::run() {
  state.collect();
  read_path.run();
  bool writers_may_go_on = false;
  if (write_path.anyone_waits() || !fetcher.writes_to_resume().empty()) {
    scheduler.regulate();
    writers_may_go_on = write_path.run();
  }
  // Twice, so that what a client sends in reply is known before the storage gets more work.
  for (int round = 0; round < 2; ++round) {
    accept_requests();
    waiters.run();
    if (state.finished.empty()) break;
    answer_clients();
  }

  state.patches.shrink();
  state.collect();
  journal_tail.run();
  if (hurrying && !state.dirty.empty() && !waiters.pushing()) {
    waiters.push_through(state.intake.last_stamp());
  }
  // A server that stops waits for its requests, and these would never end.
  if (hurrying && error() != 0) write_path.fail_waiting(error());
  TimePoint wake = scheduler.run();
  writers_may_go_on |= scheduler.regulate();
  report_progress();

  if (!state.finished.empty() || !state.dirty.changed().empty() ||
      (writers_may_go_on && write_path.anyone_waits())) {
    state.wakeup.notify();
  }
  // Whoever found no page while other threads held them has no event to wait for.
  if ((read_path.starved() || write_path.anyone_waits()) && state.queue.in_flight() == 0) {
    wake = std::min(wake, state.loop.now() + (error() != 0 ? 1s : 5ms));
  }
  if (wake != timer.due()) timer.arm(wake);
}

void Engine::Parts::accept_requests() {
  for (RequestList arrivals = inbox.take(); !arrivals.empty();) {
    Request& request = arrivals.pop_front();
    switch (request.op) {
      case Op::kRead:
        read_path.read(request);
        break;
      case Op::kPrefetch:
        read_path.prefetch(request);
        break;
      case Op::kExtents:
        extent_path.map(request);
        break;
      case Op::kFlush:
        waiters.flush(request);
        break;
      case Op::kDrain:
        waiters.drain(request);
        break;
      case Op::kWrite:
      case Op::kTrim:
      case Op::kZero:
        // The allowance that turned it away may have been given for a costlier backlog.
        if (request.progress.done < request.length && !write_path.writers_wait()) {
          state.collect();
          scheduler.regulate();
        }
        write_path.write(request);
        if (write_path.anyone_waits() && request.progress.done > 0) state.wakeup.notify();
        break;
    }
  }
  while (!write_path.accepted().empty()) {
    waiters.acknowledge(write_path.accepted().pop_front(), write_through);
  }
}

void Engine::Parts::answer_clients() {
  const TimePoint now = state.loop.now();
  while (!state.finished.empty()) {
    Request& request = state.finished.pop_front();
    state.meters.count_request(request, now);
    request.complete();
  }
}

void Engine::Parts::report_progress() {
  if (const uint64_t burst = state.dirty.take_burst(); burst > 0) {
    state.meters.storage.largest_burst = std::max(state.meters.storage.largest_burst, burst);
    if (options.on_burst) options.on_burst(state.loop.now(), burst);
  }
  // Only a policy that schedules every request promises the age; the others start writing at it.
  const uint64_t overruns = state.meters.cache.age_overruns;
  if (overruns == overruns_logged) return;
  if (scheduler.policy().dispatcher() != nullptr) {
    if (state.loop.now() < next_overrun_log && !state.dirty.empty()) return;
    next_overrun_log = state.loop.now() + 10s;
    log::warn("{} writes became durable later than max-age ({})", overruns - overruns_logged,
              format_duration(state.tuning.max_age));
  }
  overruns_logged = overruns;
}

void Engine::Parts::journal_progress(int error) {
  write_back.journal_progress(error);
  if (error != 0) waiters.journal_failed(error);
  state.wakeup.notify();
}

// Of the storage or the journal, for as long as it lasts.
int Engine::Parts::error() const {
  return write_back.error() != 0 || state.journal == nullptr ? write_back.error()
                                                             : state.journal->last_error();
}

std::string Engine::Parts::trouble() const {
  const std::string loss = state.storage.loss();
  std::vector<std::string> lines{loss.empty() ? write_back.trouble() : loss,
                                 state.storage.trouble(),
                                 state.journal != nullptr ? state.journal->trouble() : ""};
  std::erase(lines, "");
  if (const Duration silence = state.queue.silence(); silence >= kLongSilence) {
    lines.push_back(
        fmt::format("{} has not answered for {} s", state.storage.info().name, silence / 1s));
  }
  return join(lines, "; ");
}

Engine::Engine(EventLoop& loop, Storage& storage, const Settings& settings, EngineOptions options)
    : parts_(std::make_unique<Parts>(loop, storage, settings, std::move(options))) {
  reconfigure(settings);
  if (Journal* journal = parts_->state.journal) {
    check(settings, storage.info(), journal->statistics().size_bytes);
    journal->set_listener([this](int error) { parts_->journal_progress(error); });
  }
}

Engine::~Engine() = default;

void Engine::check(const Settings& settings, const StorageInfo& storage, uint64_t log_bytes) {
  const uint64_t block = settings.storage_block_size.value_or(storage.block_size);
  if (block < storage.block_size) {
    throw UsageError(fmt::format("storage-block-size: {} needs blocks of at least {} bytes",
                                 storage.name, storage.block_size));
  }
  const Geometry geometry(storage.size, block);
  [[maybe_unused]] const Tuning fits(settings, storage, geometry, log_bytes > 0);
  // A record takes up to a quarter of the log, and must hold a page.
  if (const uint64_t least = uint64_t{5} * geometry.page_bytes();
      log_bytes > 0 && log_bytes < least) {
    throw UsageError("journal: with this storage's blocks it needs more than " +
                     format_size(least));
  }
}

void Engine::restore(std::span<const Journal::Piece> pieces) {
  struct Restored final : Request {
    void complete() override {}
  };
  for (const Journal::Piece& piece : pieces) {
    Restored write;
    write.op = Op::kWrite;
    write.offset = piece.offset;
    write.length = piece.data.size();
    write.data = const_cast<std::byte*>(piece.data.data());
    if (!parts_->write_path.restore(write)) {
      throw Error(
          "what the storage refuses does not fit the cache; raise cache-size and "
          "patch-limit, or give it up with lull journal discard");
    }
  }
  parts_->waiters.push_through(parts_->state.intake.last_stamp());
  parts_->state.wakeup.notify();
}

bool Engine::submit(Request& request) {
  Parts& parts = *parts_;
  request.progress = {};
  request.error = parts.refuse(request);
  if (request.error != 0) return true;
  if (request.length == 0 && request.op != Op::kFlush && request.op != Op::kDrain) return true;

  const TimePoint start = parts.state.meters.start(request);
  if (parts.try_on_callers_thread(request)) {
    parts.state.meters.count_inline(request, start);
    return true;
  }
  request.progress.arrived = start != kNever ? start : parts.state.loop.now();
  parts.inbox.put(request);
  parts.state.wakeup.notify();
  return false;
}

void Engine::reconfigure(const Settings& settings) {
  CacheState& state = parts_->state;
  Settings next = settings;
  next.cache_size = parts_->settings.cache_size;
  next.patch_limit = parts_->settings.patch_limit;
  next.flush = parts_->settings.flush;
  const Tuning tuning(next, state.storage.info(), state.geometry, state.journal != nullptr);
  auto policy = find_policy(next.policy).make(next, state.loop.now());

  parts_->settings = next;
  state.tuning = tuning;
  state.intake.retune(tuning);
  parts_->write_through = policy->write_through();
  parts_->scheduler.set_policy(std::move(policy));
  parts_->scheduler.regulate();
  state.wakeup.notify();
}

void Engine::hurry() {
  parts_->hurrying = true;
  parts_->state.wakeup.notify();
}

Statistics Engine::statistics() {
  CacheState& state = parts_->state;
  const uint64_t dirty = dirty_bytes();
  const TimePoint now = state.loop.now();
  Statistics result = state.meters.snapshot();
  result.policy = parts_->settings.policy;
  result.activity = parts_->scheduler.activity();
  result.max_age_s = to_seconds(state.tuning.max_age);
  result.trouble = parts_->trouble();
  result.warning = warning_about(state.storage.info());
  if (state.journal != nullptr) result.journal = state.journal->statistics();

  Statistics::Cache& cache = result.cache;
  cache.size_bytes = parts_->settings.cache_size;
  cache.dirty_bytes = dirty;
  cache.zero_bytes = state.dirty.bytes(RangeKind::kZero);
  cache.unwritten_bytes = state.dirty.unwritten_bytes();
  cache.patch_bytes = state.patches.used_bytes();
  if (!state.dirty.empty())
    cache.oldest_dirty_s = std::max(0.0, to_seconds(now - state.dirty.oldest()));
  cache.max_age_seen_s = std::max(cache.max_age_seen_s, cache.oldest_dirty_s);
  auto& by_age = cache.dirty_bytes_by_age;
  state.dirty.for_each([&](const Range& range) {
    const double part = std::max(0.0, to_seconds(now - range.since)) / result.max_age_s;
    const auto slot = static_cast<size_t>(std::min(part, 0.999) * by_age.size());
    if (range.kind == RangeKind::kData) by_age[slot] += range.length;
  });

  const Load& load = parts_->scheduler.load();
  result.storage.queue_length = load.queue_length;
  result.storage.late_for_model = state.storage.late_requests();
  if (result.uptime_s > 0)
    result.storage.avg_queue_length = load.queue_length_seconds / result.uptime_s;
  if (const auto estimate = parts_->scheduler.policy().bandwidth()) {
    result.storage.bandwidth_bytes_s = *estimate;
  }
  return result;
}

uint64_t Engine::dirty_bytes() {
  CacheState& state = parts_->state;
  if (state.collect()) state.wakeup.notify();
  return state.dirty.bytes(RangeKind::kData) + state.patches.used_bytes();
}

std::vector<ByteRange> Engine::unwritten() {
  CacheState& state = parts_->state;
  if (state.collect()) state.wakeup.notify();
  std::vector<ByteRange> all;
  state.dirty.for_each([&](const Range& range) { all.push_back(range.bytes()); });
  std::ranges::sort(all, {}, &ByteRange::offset);
  std::vector<ByteRange> merged;
  for (const ByteRange& range : all) {
    if (merged.empty() || range.offset > merged.back().end()) merged.push_back(range);
    merged.back().length = std::max(merged.back().end(), range.end()) - merged.back().offset;
  }
  return merged;
}

}  // namespace lull
