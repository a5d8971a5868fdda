#include "cache/engine.h"

#include <cerrno>

#include "cache/direct/direct_path.h"
#include "cache/direct/handover.h"
#include "cache/durability/barriers.h"
#include "cache/durability/shared_journal.h"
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

// Makes the parts, each from those before it, and gives each its turn whenever something has
// happened. A part calls only those that it is given.
struct Engine::Parts {
  Parts(EventLoop& event_loop, Storage& below, Settings initial, EngineOptions engine_options)
      : loop(event_loop),
        storage(below),
        settings(std::move(initial)),
        options(std::move(engine_options)) {}

  std::unique_ptr<LogQueue> make_log_queue();
  std::unique_ptr<Durability> choose_durability();
  int refuse(const Request& request) const;
  bool try_on_callers_thread(Request& request);
  void run();
  void run_cache();
  void run_direct();
  void pass_on_failures();
  void accept(RequestList arrivals);
  void give_to_cache(Request& request);
  void answer_clients();
  void push_all();
  void report_progress();
  void fit_cache_to(uint64_t bytes);
  int error() const;
  std::string trouble() const;

  EventLoop& loop;
  Storage& storage;
  Settings settings;
  const EngineOptions options;
  const bool read_only = settings.read_only || storage.info().read_only;
  std::atomic<bool> write_through{false};
  Geometry geometry{
      storage.info().size,
      std::max<uint32_t>(storage.info().block_size, settings.storage_block_size.value_or(0))};
  std::atomic<uint64_t> disk_bytes{geometry.disk_bytes()};  // For threads outside the gate.
  Tuning tuning{settings, storage.info(), geometry, options.journal != nullptr};
  const Payload payload{options.payload};
  Wakeup wakeup{loop, [this] { run(); }};
  Meters meters{loop};
  Outbox outbox;

  ClientGate gate;
  const uint32_t most_pages =
      std::min<uint64_t>(options.most_cache_bytes / geometry.page_bytes(), Tuning::kMostPages);
  PagePool pool{tuning.pages, geometry.page_bytes(), payload.kept(), most_pages};
  DirtyQuota quota{tuning.dirty_page_limit, tuning.pages};
  PatchStore patches{geometry, tuning.patch_limit, pool, quota, payload.kept()};
  Staging staging{tuning.staging_bytes, payload.kept()};

  Intake intake{loop, geometry, tuning, quota, wakeup, most_pages};
  ZeroRanges zeroes{intake.ranges()};
  DiskQueue queue{loop, storage, intake.ranges(), tuning, meters};
  DirtySet dirty{loop, geometry, tuning, pool, intake, queue, zeroes, meters};
  LoggedPages logged{geometry, dirty};
  DirtyBacklog backlog{{geometry, tuning, patches, intake, queue, dirty}};
  Collector collector{
      {loop, wakeup, geometry, tuning, meters, pool, patches, intake, dirty, logged, backlog}};
  const std::unique_ptr<LogQueue> log_queue = make_log_queue();
  const std::unique_ptr<Durability> durability = choose_durability();

  WriteBack write_back{{loop, wakeup, storage, geometry, tuning, payload, pool, staging, zeroes,
                        queue, dirty, *durability}};
  Fetcher fetcher{{wakeup, geometry, tuning, payload, meters, pool, quota, patches, staging, queue,
                   dirty, collector, *durability, write_back, outbox}};
  LogFetcher log_fetcher{{wakeup, geometry, tuning, payload, pool, quota, staging, queue, dirty,
                          logged, *durability, write_back, fetcher},
                         options.journal != nullptr ? &options.journal->storage() : nullptr,
                         log_queue != nullptr};

  PageAccess access{geometry, pool, intake, logged, *durability, payload, wakeup};
  ReadPath read_path{{geometry, tuning, payload, pool, patches, zeroes, access, fetcher, logged,
                      log_fetcher, outbox}};
  WritePath write_path{{storage, geometry, tuning, payload, pool, quota, patches, intake, zeroes,
                        queue, dirty, backlog, collector, *durability, access, fetcher, logged,
                        log_fetcher, outbox}};
  FlushPath flush_path{
      {geometry, tuning, pool, patches, intake, zeroes, dirty, collector, *durability, outbox}};
  ExtentPath extent_path{{wakeup, storage, geometry, pool, patches, zeroes, logged, outbox}};

  DirectFlusher direct_flusher{storage, queue, outbox, wakeup};
  DirectPath direct_path{{loop, wakeup, storage, geometry, tuning, payload, staging, queue,
                          direct_flusher, outbox,
                          settings.flush != FlushMode::kIgnore && !read_only}};
  Handover handover{{pool, intake, dirty, queue, direct_flusher}};
  Resizer resizer{{wakeup, storage, geometry, tuning, meters, dirty, collector, *durability,
                   write_back, log_fetcher, handover, gate}};
  Scheduler scheduler{{loop, storage, tuning, meters, pool, quota, intake, queue, dirty, backlog,
                       *durability, write_back, fetcher, write_path, flush_path, logged,
                       log_fetcher, resizer, log_queue.get()}};

  Timer timer{loop, [this] { run(); }};
  bool hurrying = false;
  uint64_t overruns_logged = 0;
  TimePoint next_overrun_log = TimePoint::min();
  alignas(64) Inbox inbox;
};

std::unique_ptr<LogQueue> Engine::Parts::make_log_queue() {
  if (options.journal == nullptr || !options.journal_shares_disk) return nullptr;
  auto made = std::make_unique<LogQueue>(loop, wakeup, queue, options.journal->storage());
  options.journal->share_disk(*made);
  return made;
}

std::unique_ptr<Durability> Engine::Parts::choose_durability() {
  const Durability::Parts parts{dirty, intake, collector, outbox};
  if (options.journal != nullptr) {
    const Journalled::LogParts log{{wakeup, geometry, payload, pool, patches, intake, zeroes, dirty,
                                    collector, *options.journal, logged, meters},
                                   loop,
                                   tuning,
                                   quota,
                                   backlog};
    if (log_queue && settings.flush != FlushMode::kOrdered)
      return std::make_unique<SharedJournal>(parts, settings.flush, log);
    return std::make_unique<Journalled>(parts, settings.flush, log);
  }
  if (tuning.barriers) return std::make_unique<Barriers>(parts);
  return std::make_unique<Durability>(parts, settings.flush);
}

int Engine::Parts::refuse(const Request& request) const {
  if (request.op == Op::kFlush || request.op == Op::kDrain) return 0;
  if (changes_data(request.op) && read_only) return EROFS;
  const uint64_t size = disk_bytes.load(std::memory_order_relaxed);
  return request.offset > size || request.length > size - request.offset ? EINVAL : 0;
}

bool Engine::Parts::try_on_callers_thread(Request& request) {
  const ClientGate::Visit visit(gate);
  if (!visit || !handover.cache_is_open()) return false;
  switch (request.op) {
    case Op::kRead:
      return access.read_cached(request);
    case Op::kWrite:
      return access.write_from_client(request) == WriteOutcome::kDone &&
             !write_through.load(std::memory_order_relaxed) &&
             (!request.fua || durability->flush_at_once(Caller::kClient));
    case Op::kFlush:
      return durability->flush_at_once(Caller::kClient);
    default:
      return false;
  }
}

void Engine::Parts::run() {
  handover.direct() ? run_direct() : run_cache();
  resizer.run();
  if (RequestList held = handover.run(); !held.empty()) {
    accept(held);
    wakeup.notify();
  }
}

void Engine::Parts::run_direct() {
  // First, so that what a client sends in reply can take its place in the order.
  answer_clients();
  accept(inbox.take());
  direct_flusher.run(handover.changing());
  if (const TimePoint wake = direct_path.run(); wake != timer.due()) timer.arm(wake);
  if (!outbox.empty()) wakeup.notify();
}

void Engine::Parts::run_cache() {
  write_back.pass_gates(durability->take_failure());
  pass_on_failures();
  collector.collect();
  read_path.run();
  bool writers_may_go_on = false;
  if (write_path.anyone_waits() || !fetcher.writes_to_resume().empty()) {
    scheduler.regulate();
    writers_may_go_on = write_path.run();
  }
  // Twice, so that what a client sends in reply is known before the storage gets more work.
  for (int round = 0; round < 2; ++round) {
    accept(inbox.take());
    flush_path.run();
    if (outbox.empty()) break;
    answer_clients();
  }

  patches.shrink();
  collector.collect();
  durability->tidy();
  if ((hurrying || handover.changing() || resizer.empties_cache()) && !dirty.empty() &&
      !dirty.pushing())
    push_all();
  // A server that stops waits for its requests, and these would never end.
  if (hurrying && error() != 0) write_path.fail_waiting(error());
  TimePoint wake = scheduler.run();
  pass_on_failures();
  writers_may_go_on |= scheduler.regulate();
  report_progress();

  if (!outbox.empty() || !dirty.changed().empty() ||
      (writers_may_go_on && write_path.anyone_waits())) {
    wakeup.notify();
  }
  // Whoever found no page while other threads held them has no event to wait for.
  if ((read_path.starved() || write_path.anyone_waits()) && queue.in_flight() == 0) {
    wake = std::min(wake, loop.now() + (error() != 0 ? 1s : 5ms));
  }
  if (wake != timer.due()) timer.arm(wake);
}

void Engine::Parts::pass_on_failures() {
  for (const Failure& failure : write_back.failures()) flush_path.write_back_failed(failure);
  write_back.failures().clear();
}

void Engine::Parts::push_all() {
  dirty.push_through(collector.queue_all());
}

void Engine::Parts::accept(RequestList arrivals) {
  while (!arrivals.empty()) {
    Request& request = arrivals.pop_front();
    if (!handover.admit(request)) continue;
    handover.direct() && request.op != Op::kExtents ? direct_path.submit(request)
                                                    : give_to_cache(request);
  }
  while (!write_path.accepted().empty()) {
    flush_path.acknowledge(write_path.accepted().pop_front(), write_through);
  }
}

void Engine::Parts::give_to_cache(Request& request) {
  switch (request.op) {
    case Op::kRead:
      return read_path.read(request);
    case Op::kPrefetch:
      return read_path.prefetch(request);
    case Op::kExtents:
      return extent_path.map(request);
    case Op::kFlush:
      return flush_path.flush(request);
    case Op::kDrain:
      return flush_path.drain(request);
    case Op::kWrite:
    case Op::kTrim:
    case Op::kZero:
      // The allowance that turned it away may have been given for a costlier backlog.
      if (request.progress.done < request.length && !write_path.writers_wait()) {
        collector.collect();
        scheduler.regulate();
      }
      write_path.write(request);
      if (write_path.anyone_waits() && request.progress.done > 0) wakeup.notify();
  }
}

void Engine::Parts::answer_clients() {
  const TimePoint now = loop.now();
  while (!outbox.empty()) {
    Request& request = outbox.take();
    handover.answered(request);
    // Under flush=durable every flush comes by here, whichever policy follows the loss.
    if (request.op == Op::kDrain ||
        (request.op == Op::kFlush && settings.flush == FlushMode::kDurable)) {
      if (const int loss = direct_flusher.loss()) request.error = loss;
    }
    meters.count_request(request, now);
    request.complete();
  }
}

void Engine::Parts::report_progress() {
  if (const uint64_t burst = dirty.take_burst(); burst > 0) {
    meters.storage.largest_burst = std::max(meters.storage.largest_burst, burst);
    if (options.on_burst) options.on_burst(loop.now(), burst);
  }
  // Only a policy that schedules every request promises the age; the others start writing at it.
  const uint64_t overruns = meters.cache.age_overruns;
  if (overruns == overruns_logged) return;
  if (backlog.policy().dispatcher() != nullptr) {
    if (loop.now() < next_overrun_log && !dirty.empty()) return;
    next_overrun_log = loop.now() + 10s;
    log::warn("{} writes became durable later than max-age ({})", overruns - overruns_logged,
              format_duration(tuning.max_age));
  }
  overruns_logged = overruns;
}

// What can fail comes first, and more room than is used does no harm.
void Engine::Parts::fit_cache_to(uint64_t bytes) {
  Settings next = settings;
  next.cache_size = bytes;
  const Tuning fitted(next, storage.info(), geometry, options.journal != nullptr);
  patches.shrink();
  staging.resize(fitted.staging_bytes);
  pool.resize(fitted.pages);
  try {
    intake.resize(fitted.pages);
  } catch (const Error&) {
    pool.resize(tuning.pages);
    throw;
  }
  dirty.resize();
  durability->follow_pool();
  quota.resize(fitted.dirty_page_limit, fitted.pages);
  patches.set_limit(fitted.patch_limit);
  settings = next;
  tuning = fitted;
  intake.retune(tuning);
  queue.retune(backlog.policy());
}

// Of the storage or the journal, for as long as it lasts.
int Engine::Parts::error() const {
  return write_back.error() != 0 ? write_back.error() : durability->error();
}

std::string Engine::Parts::trouble() const {
  const std::string loss = storage.loss();
  std::vector<std::string> lines{loss.empty() ? write_back.trouble() : loss, storage.trouble(),
                                 durability->trouble(), direct_flusher.trouble()};
  std::erase(lines, "");
  if (const Duration silence = queue.silence(); silence >= kLongSilence) {
    lines.push_back(fmt::format("{} has not answered for {} s", storage.info().name, silence / 1s));
  }
  return join(lines, "; ");
}

Engine::Engine(EventLoop& loop, Storage& storage, const Settings& settings, EngineOptions options)
    : parts_(std::make_unique<Parts>(loop, storage, settings, std::move(options))) {
  reconfigure(settings);
  check(settings, storage.info(), parts_->durability->statistics().size_bytes);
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
  // A page and its index must be a small part of the log, or writers would never find room.
  if (const uint64_t least = uint64_t{12} * (geometry.page_bytes() + 4096);
      log_bytes > 0 && log_bytes < least) {
    throw UsageError("journal: with this storage's blocks it needs more than " +
                     format_size(least));
  }
}

BacklogLimits Engine::backlog_limits(const Settings& settings, const StorageInfo& storage) {
  const Geometry geometry(storage.size, settings.storage_block_size.value_or(storage.block_size));
  const Tuning tuning(settings, storage, geometry, true);
  // Patches take up to twice the room of their bytes.
  return {.disk_bytes = storage.size,
          .page_bytes = geometry.page_bytes(),
          .zeroes = tuning.pages,
          .pieced_pages = tuning.patch_limit / geometry.page_bytes() / 2};
}

void Engine::restore(const LogBacklog& backlog) {
  struct Restored final : Request {
    void complete() override {}
  };
  const auto put = [&](Op op, ByteRange bytes, const std::byte* data, bool may_trim) {
    Restored change;
    change.op = op;
    change.may_trim = may_trim;
    change.offset = bytes.offset;
    change.length = bytes.length;
    change.data = const_cast<std::byte*>(data);
    if (parts_->write_path.restore(change)) return;
    throw Error(
        "what the storage refuses does not fit the cache; raise cache-size and patch-limit, or "
        "give it up with lull journal discard");
  };
  parts_->durability->restore(backlog.pages, [&] {
    for (const LogBacklog::Zero& zero : backlog.zeroes)
      put(Op::kZero, zero.bytes, nullptr, zero.zeroing == Zeroing::kFreeSpace);
    for (const Journal::Piece& piece : backlog.pieces)
      put(Op::kWrite, {piece.offset, piece.data.size()}, piece.data.data(), false);
  });
  parts_->push_all();
  parts_->wakeup.notify();
}

bool Engine::submit(Request& request) {
  Parts& parts = *parts_;
  request.progress = {};
  request.error = parts.refuse(request);
  if (request.error != 0) return true;
  if (request.length == 0 && request.op != Op::kFlush && request.op != Op::kDrain) return true;

  const TimePoint start = parts.meters.start(request);
  if (parts.try_on_callers_thread(request)) {
    parts.meters.count_inline(request, start);
    return true;
  }
  request.progress.arrived = start != kNever ? start : parts.loop.now();
  parts.inbox.put(request);
  parts.wakeup.notify();
  return false;
}

void Engine::reconfigure(const Settings& settings) {
  Parts& parts = *parts_;
  Settings next = settings;
  next.cache_size = parts_->settings.cache_size;
  next.patch_limit = parts_->settings.patch_limit;
  next.flush = parts_->settings.flush;
  next.journal = parts_->settings.journal;
  const Tuning tuning(next, parts.storage.info(), parts.geometry, parts.options.journal != nullptr);
  const PolicyEntry& entry = checked_policy(next);
  auto policy = entry.make(next, parts.loop.now());

  parts_->settings = next;
  parts.tuning = tuning;
  parts.intake.retune(tuning);
  parts_->write_through = policy->write_through();
  parts_->scheduler.set_policy(std::move(policy));
  parts_->scheduler.regulate();
  parts.handover.choose(!entry.caches);
  parts.wakeup.notify();
}

void Engine::resize_cache(uint64_t bytes, Resized done) {
  Parts& parts = *parts_;
  Settings next = parts.settings;
  next.cache_size = bytes;
  check(next, parts.storage.info(), 0);
  parts.resizer.begin({bytes < parts.settings.cache_size,
                       [&parts, bytes] { parts.fit_cache_to(bytes); }, std::move(done)});
}

void Engine::grow_disk(uint64_t bytes, Resized done) {
  Parts& parts = *parts_;
  LULL_CHECK(bytes >= disk_bytes() && bytes <= parts.storage.info().size);
  // Ranges, pages and requests at the end of the disk know the length of a short last page.
  const bool short_page = parts.geometry.within_page(disk_bytes()) != 0;
  const auto apply = [&parts, bytes, short_page] {
    if (short_page) parts.pool.forget_all();
    parts.geometry.grow(bytes);
    parts.disk_bytes = bytes;
  };
  parts.resizer.begin({short_page, apply, std::move(done)});
}

uint64_t Engine::disk_bytes() const {
  return parts_->disk_bytes;
}

void Engine::hurry() {
  parts_->hurrying = true;
  parts_->durability->hurry();
  parts_->wakeup.notify();
}

Statistics Engine::statistics() {
  Parts& parts = *parts_;
  const uint64_t dirty = dirty_bytes();
  const TimePoint now = parts.loop.now();
  Statistics result = parts.meters.snapshot();
  result.policy = parts_->settings.policy;
  result.activity = parts_->scheduler.activity();
  result.max_age_s = to_seconds(parts.tuning.max_age);
  result.write_rate_bytes_s = parts.tuning.write_rate;
  if (parts.resizer.empties_cache())
    result.activity = "emptying the cache to change a size; " + result.activity;
  result.trouble = parts_->trouble();
  result.warning = warning_about(parts.storage.info());
  result.journal = parts_->durability->statistics();

  Statistics::Cache& cache = result.cache;
  cache.size_bytes = parts_->settings.cache_size;
  cache.dirty_bytes = dirty;
  cache.zero_bytes = parts.dirty.bytes(RangeKind::kZero);
  cache.unwritten_bytes = parts.dirty.unwritten_bytes() + parts.dirty.bytes(RangeKind::kLogged);
  cache.patch_bytes = parts.patches.used_bytes();
  if (!parts.dirty.empty())
    cache.oldest_dirty_s = std::max(0.0, to_seconds(now - parts.dirty.oldest()));
  cache.max_age_seen_s = std::max(cache.max_age_seen_s, cache.oldest_dirty_s);
  auto& by_age = cache.dirty_bytes_by_age;
  parts.dirty.for_each([&](const Range& range) {
    const double part = std::max(0.0, to_seconds(now - range.since)) / result.max_age_s;
    const auto slot = static_cast<size_t>(std::min(part, 0.999) * by_age.size());
    if (range.kind == RangeKind::kData || range.kind == RangeKind::kLogged)
      by_age[slot] += range.length;
  });

  const Load& load = parts_->backlog.load();
  result.storage.queue_length = load.queue_length;
  result.storage.late_for_model = parts.storage.late_requests();
  if (result.uptime_s > 0)
    result.storage.avg_queue_length = load.queue_length_seconds / result.uptime_s;
  if (const auto estimate = parts_->backlog.policy().bandwidth()) {
    result.storage.bandwidth_bytes_s = *estimate;
  }
  return result;
}

uint64_t Engine::dirty_bytes() {
  Parts& parts = *parts_;
  if (parts.collector.collect()) parts.wakeup.notify();
  return parts.dirty.bytes(RangeKind::kData) + parts.dirty.bytes(RangeKind::kLogged) +
         parts.patches.used_bytes();
}

std::string Engine::failure() const {
  const Parts& parts = *parts_;
  if (std::string loss = parts.storage.loss(); !loss.empty()) return loss;
  if (parts.direct_flusher.loss() != 0) return parts.direct_flusher.trouble();
  if (std::string cause = parts.write_back.journal_trouble(); !cause.empty()) return cause;
  return parts.durability->trouble();
}

std::vector<ByteRange> Engine::unwritten() {
  Parts& parts = *parts_;
  if (parts.collector.collect()) parts.wakeup.notify();
  std::vector<ByteRange> all;
  parts.dirty.for_each([&](const Range& range) {
    if (range.kind != RangeKind::kLogged) all.push_back(range.bytes());
  });
  parts.logged.for_each_in(0, UINT64_MAX, [&](const LoggedPages::Entry& entry) {
    all.push_back(parts.geometry.page_at(entry.page * parts.geometry.page_bytes()));
    return true;
  });
  std::ranges::sort(all, {}, &ByteRange::offset);
  std::vector<ByteRange> merged;
  for (const ByteRange& range : all) {
    if (merged.empty() || range.offset > merged.back().end()) merged.push_back(range);
    merged.back().length = std::max(merged.back().end(), range.end()) - merged.back().offset;
  }
  return merged;
}

}  // namespace lull
