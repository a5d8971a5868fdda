#include "host/disk.h"

#include <malloc.h>

#include <future>
#include <nlohmann/json.hpp>

#include "devmodel/modelled_storage.h"
#include "host/control/control_protocol.h"
#include "host/drain_progress.h"
#include "host/output/output_file.h"
#include "host/start/journal_place.h"
#include "host/start/memory_guards.h"
#include "host/start/open_storage.h"
#include "host/start/sector_size.h"
#include "host/start/start_checks.h"
#include "host/unwritten_text.h"
#include "policies/registry.h"
#include "text/units.h"

namespace lull {
namespace {

// A stop that takes longer than the first of these says why, and then again at each interval.
constexpr Duration kFirstStopReport = 2s;
constexpr Duration kStopReportInterval = 5s;

}  // namespace

Disk::Disk(const Settings& settings)
    : settings_(with_absolute_paths(settings)),
      hurry_(loop_,
             [this] {
               engine_->hurry();
               if (!stop_report_.armed()) stop_report_.arm_after(kFirstStopReport);
             }),
      stop_report_(loop_, [this] { say_what_the_stop_waits_for(); }) {
  check_settings(settings_);
  log::set_level(settings_.log_level);
  warn_if_cache_crowds_memory(settings_);
  if (!settings_.control.empty())
    under_key("control", [&] { control_.emplace(settings_.control); });
  pairing_.emplace(loop_, settings_);
  Engine::check(settings_, pairing_->storage().info(), pairing_->log_bytes());

  const auto backlog =
      pairing_->recover(Engine::backlog_limits(settings_, pairing_->storage().info()));
  // A partition table may still be in the log, where a look at the storage would not find it.
  BlockingIo contents(pairing_->storage(), run_on(loop_));
  const uint32_t sector_size = pairing_->sector_bytes_in_use() != 0 && !settings_.sector_size
                                   ? pairing_->sector_bytes_in_use()
                                   : choose_sector_size(contents, settings_);
  const auto run = pairing_->begin_run(sector_size);

  const bool shares_disk = run && pairing_->shares_disk();
  const ModelMaker model = find_model(settings_.model);
  if (shares_disk) {
    StoragePair both =
        with_shared_model(loop_, {pairing_->take_log(), pairing_->take_storage()}, model);
    log_ = std::move(both.first);
    storage_ = std::move(both.second);
  } else {
    log_ = pairing_->take_log();
    storage_ = with_model(loop_, pairing_->take_storage(), model);
  }
  if (run) journal_.emplace(loop_, *log_, *run);
  info_ = storage_->info();
  info_.read_only |= settings_.read_only;
  info_.sector_size = sector_size;
  engine_.emplace(loop_, *storage_, settings_,
                  EngineOptions{.journal = journal_ ? &*journal_ : nullptr,
                                .journal_shares_disk = shares_disk,
                                .most_cache_bytes = physical_memory()});
  if (!settings_.trace_file.empty())
    under_key("trace-file", [&] { trace_.emplace(settings_.trace_file); });
  if (backlog) under_key("journal", [&] { engine_->restore(*backlog); });
  pairing_->keep_new_files();

  if (settings_.size && *settings_.size != info_.size)
    log::warn("size: {} exists with {} bytes, and keeps them; lull resize grows a running disk",
              info_.name, info_.size);
  if (const std::string warning = warning_about(info_); !warning.empty()) log::warn("{}", warning);
  if (run) journal_warning_ = warning_about_journal(log_->info(), shares_disk);
  if (!journal_warning_.empty()) log::warn("{}", journal_warning_);
  if (settings_.flush == FlushMode::kIgnore)
    log::warn("flush=ignore: flushes do nothing, so a crash can corrupt what is on this disk");
}

Disk::~Disk() {
  control_.reset();
  loop_.stop();
  // They may still hold the engine's and the journal's buffers.
  storage_.reset();
  log_.reset();
}

void Disk::start() {
  storage_->start();
  if (journal_) log_->start();
  loop_.start();
  if (control_)
    control_->start([this](const std::string& line) { return answer_control(*this, line); });
}

Statistics Disk::statistics() {
  Statistics result;
  loop_.call([&] { result = engine_->statistics(); });
  if (!journal_warning_.empty())
    result.warning += (result.warning.empty() ? "" : "; ") + journal_warning_;
  return result;
}

Settings Disk::changed_by(const std::vector<std::string>& words) const {
  for (const std::string& word : words) {
    if (word.find('=') == word.npos)
      throw UsageError("'" + word + "' is not of the form key=value");
    const SettingInfo& setting = find_setting(split_setting(word).first);
    if (setting.when != SettingInfo::When::kAnyTime)
      throw UsageError(setting.key + (setting.key == "size"
                                          ? ": use lull resize"
                                          : ": it cannot change while the disk runs"));
  }
  Settings next = parse_settings(words, current_);
  checked_policy(next);
  return next;
}

// Other settings can change while the cache shrinks, as write-rate may have to.
void Disk::change(const std::vector<std::string>& words) {
  std::unique_lock resizing(resize_mutex_, std::defer_lock);
  const auto names_cache = [](const std::string& word) {
    return split_setting(word).first == "cache-size";
  };
  if (std::ranges::any_of(words, names_cache)) resizing.lock();
  Lock guard(change_mutex_);
  Settings next = changed_by(words);
  if (next.cache_size != current_.cache_size) {
    if (next.cache_size > current_.cache_size) check_cache_fits_memory(next);
    guard.unlock();
    await_resize("cache-size", [&](Engine::Resized done) {
      engine_->resize_cache(next.cache_size, std::move(done));
    });
    // The indexes of a large cache are many small pieces of the heap.
    malloc_trim(0);
    guard.lock();
    warn_if_cache_crowds_memory(next);
    current_.cache_size = next.cache_size;
    next = changed_by(words);
  }
  loop_.call([&] { engine_->reconfigure(next); });
  log::set_level(next.log_level);
  current_ = next;
}

// The storage first, then the journal, then the clients: after a crash at any point, the journal
// has no entry beyond the size that it names, and the storage has at least that size.
void Disk::grow(std::optional<uint64_t> bytes) {
  const Lock resizing(resize_mutex_);
  if (bytes && *bytes < size()) {
    throw UsageError(fmt::format("size: the disk has {} ({} bytes), and cannot shrink",
                                 format_size(size()), size()));
  }
  const uint32_t unit = std::max(info_.block_size, info_.sector_size);
  if (bytes && *bytes != size() && *bytes % unit != 0)
    throw UsageError(fmt::format("size: it must be a multiple of {} bytes", unit));
  // An earlier attempt may have got this far.
  const uint64_t reached = storage_->info().size;
  if (bytes && *bytes < reached)
    throw UsageError(fmt::format("size: {} has grown to {} bytes already", info_.name, reached));
  storage_->grow(bytes, [&](const std::function<void()>& step) { loop_.call(step); });
  const uint64_t grown = storage_->info().size;
  if (grown == size()) return;
  if (journal_) tell_journal_the_size(grown);
  await_resize("size", [&](Engine::Resized done) { engine_->grow_disk(grown, std::move(done)); });
}

void Disk::tell_journal_the_size(uint64_t bytes) {
  uint64_t errors_before = 0;
  loop_.call([&] {
    errors_before = journal_->statistics().errors;
    journal_->set_storage_bytes(bytes);
  });
  for (bool known = false; !known; std::this_thread::sleep_for(1ms)) {
    loop_.call([&] {
      known = journal_->knows_storage_bytes();
      if (!known && journal_->statistics().errors > errors_before)
        throw Error("the disk keeps its size: " + journal_->trouble());
    });
  }
}

void Disk::await_resize(const std::string& what,
                        const std::function<void(Engine::Resized)>& begin) {
  const auto outcome = std::make_shared<std::promise<std::string>>();
  std::future<std::string> failure = outcome->get_future();
  loop_.call([&] { begin([outcome](const std::string& cause) { outcome->set_value(cause); }); });
  if (const std::string cause = failure.get(); !cause.empty())
    throw Error(what + ": it stays as it is, since " + cause);
}

void Disk::drain() {
  const int error = BlockingRequest(Op::kDrain).run(*engine_);
  if (error == 0) return;
  std::vector<ByteRange> unwritten;
  std::string cause;
  loop_.call([&] {
    unwritten = engine_->unwritten();
    cause = engine_->failure();
    if (cause.empty() && !unwritten.empty() && !storage_->trouble().empty())
      cause = errno_text(error) + " (" + storage_->trouble() + ")";
  });
  if (unwritten.empty() && journal_)
    throw Error("cannot empty the journal " + settings_.journal + ": " + errno_text(error));
  if (unwritten.empty())
    throw Error(cause.empty() ? "cannot flush " + info_.name + ": " + errno_text(error) : cause);
  // Data waits for its commit before it goes to the storage, which may be sound.
  if (journal_ && journal_->last_error() != 0)
    throw Error(fmt::format("{}; {}", cause, describe_unwritten(unwritten)));
  throw Error(fmt::format("cannot write to {}: {}; {}", info_.name,
                          cause.empty() ? errno_text(error) : cause,
                          describe_unwritten(unwritten)));
}

// If only the journal is at fault, the storage is whole, and must not be taken to wait for it.
void Disk::drain_or_leave_journal() {
  try {
    drain();
  } catch (const Error& error) {
    const Statistics::Cache cache = statistics().cache;
    if (!journal_ || cache.dirty_bytes + cache.zero_bytes > 0 || !storage_->loss().empty()) throw;
    pairing_->give_up_journal();
    throw Error(std::string(error.what()) +
                "; all data is on the storage, which no longer needs it");
  }
}

// Neither a passing fault nor one bad sector should cost the rest of the data.
void Disk::drain_while_there_is_hope() {
  for (DrainProgress progress; BlockingRequest(Op::kDrain).run(*engine_) != 0;) {
    const Statistics::Cache cache = statistics().cache;
    if (progress.stuck_for(loop_.now(), cache.dirty_bytes + cache.zero_bytes,
                           cache.unwritten_bytes) >= 3s)
      return drain_or_leave_journal();
    std::this_thread::sleep_for(200ms);
  }
}

void Disk::say_what_the_stop_waits_for() {
  const Statistics now = engine_->statistics();
  const uint64_t left = now.cache.dirty_bytes + now.cache.zero_bytes;
  if (left == 0 && now.storage.queue_length == 0 && now.trouble.empty()) {
    log::warn("stopping: all is written, and lull waits for its clients to leave");
  } else {
    log::warn("stopping: waiting for {}, with {} still to write{}", info_.name, format_size(left),
              now.trouble.empty() ? "" : "; " + now.trouble);
  }
  stop_report_.arm_after(kStopReportInterval);
}

void Disk::stop() {
  hurry();
  drain_while_there_is_hope();
  control_.reset();
  trace_.reset();
  const Statistics last = statistics();
  loop_.stop();
  stop_report_.cancel();
  if (const std::string loss = storage_->loss(); !loss.empty())
    throw Error(loss + ", and what was written to it is lost with it");
  if (journal_) {
    loop_.run_until_true([&] { return journal_->idle() || journal_->last_error() != 0; });
    pairing_->end_run();
  }
  if (!settings_.stats_file.empty()) {
    under_key("stats-file", [&] {
      write_output(settings_.stats_file, OutputKind::kStatistics, json_text(last, 2) + "\n");
    });
  }
}

}  // namespace lull
