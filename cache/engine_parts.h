#pragma once

#include "cache/direct/direct_path.h"
#include "cache/direct/handover.h"
#include "cache/durability/spiller.h"
#include "cache/engine.h"
#include "cache/paths/extent_path.h"
#include "cache/paths/read_path.h"
#include "cache/schedule/scheduler.h"
#include "cache/transfer/queued_storage.h"

namespace lull {

// Makes the parts, each from those before it, and gives each its turn whenever something has
// happened. A part calls only those that it is given.
struct Engine::Parts {
  Parts(EventLoop& event_loop, Storage& below, Settings initial, EngineOptions engine_options)
      : loop(event_loop),
        storage(below),
        settings(std::move(initial)),
        options(std::move(engine_options)) {
    if (journal != nullptr) journal->commits.report_to(wakeup);
    if (queued_log) journal->space.share_disk(*queued_log);
  }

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
  JournalStatistics journal_statistics() const;
  int error() const;
  std::string trouble() const;

  EventLoop& loop;
  Storage& storage;
  Settings settings;
  const EngineOptions options;
  const Journal* const journal = options.journal;
  const bool read_only = settings.read_only || storage.info().read_only;
  std::atomic<bool> write_through{false};
  Geometry geometry{
      storage.info().size,
      std::max<uint32_t>(storage.info().block_size, settings.storage_block_size.value_or(0))};
  std::atomic<uint64_t> disk_bytes{geometry.disk_bytes()};  // For threads outside the gate.
  Tuning tuning{settings, storage.info(), geometry, journal != nullptr};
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
  FrameNotes notes{geometry, journal != nullptr ? pool.size() : 0};
  Staging staging{tuning.staging_bytes, payload.kept()};

  Intake intake{loop, geometry, tuning, quota, wakeup, most_pages};
  ZeroRanges zeroes{intake.ranges()};
  DiskQueue queue{loop, storage, intake.ranges(), tuning, meters};
  DirtySet dirty{loop, geometry, tuning, pool, intake, queue, zeroes, meters};
  LoggedPages logged{geometry, dirty};
  DirtyBacklog backlog{{geometry, tuning, patches, intake, queue, dirty}};
  Collector collector{
      {loop, wakeup, geometry, tuning, meters, patches, intake, dirty, logged, backlog}};

  // These are null without a journal, and the first two unless it shares the drive.
  const std::unique_ptr<QueuedStorage> queued_log{
      journal && options.journal_shares_disk
          ? new QueuedStorage(loop, wakeup, queue, journal->space.storage())
          : nullptr};
  const std::unique_ptr<Bypass> bypass{
      queued_log && settings.flush != FlushMode::kOrdered
          ? new Bypass({loop, geometry, payload, pool, intake, dirty, collector, *journal, notes,
                        settings.flush})
          : nullptr};
  const std::unique_ptr<JournalTail> tail{
      journal ? new JournalTail({wakeup, geometry, payload, pool, patches, intake, zeroes, dirty,
                                 collector, *journal, logged})
              : nullptr};
  const std::unique_ptr<Spiller> spiller{
      journal ? new Spiller({wakeup, geometry, tuning, pool, quota, intake, dirty, logged, backlog,
                             collector, *journal, notes, *tail, bypass != nullptr})
              : nullptr};

  Recorder recorder{{loop, journal, notes, bypass.get(), settings.flush}};
  FlushRule flush_rule{{dirty, intake, collector, outbox,
                        journal != nullptr ? &journal->commits : nullptr, bypass.get(),
                        settings.flush}};

  WriteBack write_back{{loop, wakeup, storage, geometry, tuning, payload, pool, staging, zeroes,
                        queue, dirty, recorder}};
  Fetcher fetcher{{wakeup, geometry, tuning, payload, meters, pool, quota, patches, staging, queue,
                   dirty, collector, recorder, write_back, outbox}};
  LogFetcher log_fetcher{{wakeup, geometry, tuning, payload, pool, quota, staging, queue, dirty,
                          logged, recorder, write_back, fetcher},
                         journal != nullptr ? &journal->space.storage() : nullptr,
                         queued_log != nullptr};

  PageAccess access{{geometry, pool, intake, logged, recorder, payload, wakeup}};
  ReadPath read_path{{geometry, tuning, payload, pool, patches, zeroes, access, fetcher, logged,
                      log_fetcher, outbox}};
  WritePath write_path{{storage, geometry, tuning, payload, pool, quota, patches, intake, zeroes,
                        queue, dirty, backlog, collector, recorder, access, fetcher, logged,
                        log_fetcher, outbox}};
  FuaPath fua_path{
      {geometry, tuning, pool, patches, intake, zeroes, dirty, collector, flush_rule, outbox}};
  ExtentPath extent_path{{wakeup, storage, geometry, pool, patches, zeroes, logged, outbox}};

  DirectFlusher direct_flusher{storage, queue, outbox, wakeup};
  DirectPath direct_path{{loop, wakeup, storage, geometry, tuning, payload, staging, queue,
                          direct_flusher, outbox,
                          settings.flush != FlushMode::kIgnore && !read_only}};
  Handover handover{{pool, intake, dirty, queue, direct_flusher}};
  Resizer resizer{{wakeup, storage, geometry, tuning, dirty, collector, recorder, write_back,
                   log_fetcher, handover, gate}};
  Throttle throttle{{geometry, tuning, meters, quota, intake, dirty, backlog, write_path, resizer,
                     journal != nullptr && !bypass ? &journal->space : nullptr,
                     bypass ? nullptr : tail.get()}};
  StorageFlush storage_flush{
      {tuning, quota, queue, dirty, logged, backlog, flush_rule, write_back, fua_path, throttle}};
  PolicyView view{{storage, tuning, intake, queue, dirty, logged, backlog, bypass.get(), flush_rule,
                   write_back, fua_path, throttle, storage_flush}};
  Scheduler scheduler{{loop, tuning, queue, dirty, backlog, write_back, fetcher, log_fetcher,
                       throttle, storage_flush, view}};

  Timer timer{loop, [this] { run(); }};
  bool hurrying = false;
  uint64_t overruns_logged = 0;
  TimePoint next_overrun_log = TimePoint::min();
  alignas(64) Inbox inbox;
};

}  // namespace lull
