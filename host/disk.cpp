#include "host/disk.h"

#include <filesystem>
#include <nlohmann/json.hpp>
#include <random>

#include "cache/journal_recovery.h"
#include "common/files.h"
#include "common/units.h"
#include "devmodel/modelled_storage.h"
#include "host/control_protocol.h"
#include "host/drain_progress.h"
#include "host/open_storage.h"
#include "host/start_checks.h"

namespace lull {
namespace {

std::string describe_unwritten(const std::vector<ByteRange>& ranges) {
  constexpr size_t kMostListed = 8;
  uint64_t bytes = 0;
  std::string places;
  for (size_t i = 0; i < ranges.size(); ++i) {
    bytes += ranges[i].length;
    if (i < kMostListed)
      places += fmt::format("{}{}+{}", i > 0 ? ", " : "", ranges[i].offset, ranges[i].length);
  }
  if (ranges.size() > kMostListed)
    places +=
        fmt::format(" and {} more, up to {}", ranges.size() - kMostListed, ranges.back().end());
  return fmt::format("{} ({} bytes) is unwritten, at offset+length {}", format_size(bytes), bytes,
                     places);
}

}  // namespace

Disk::Disk(const Settings& settings)
    : settings_(with_absolute_paths(settings)), hurry_(loop_, [this] { engine_->hurry(); }) {
  check_settings(settings_);
  log::set_level(settings_.log_level);
  if (!settings_.control.empty())
    under_key("control", [&] { control_.emplace(settings_.control); });
  if (!settings_.journal.empty()) open_journal();
  storage_ = with_model(loop_, open_storage(loop_, settings_), find_model(settings_.model));
  info_ = storage_->info();
  info_.read_only |= settings_.read_only;
  if (settings_.size && *settings_.size != info_.size) {
    log::warn("size: {} exists with {} bytes, and is never resized", info_.name, info_.size);
  }
  if (settings_.storage_block_size.value_or(info_.block_size) < info_.block_size) {
    throw UsageError(fmt::format("storage-block-size: {} needs blocks of at least {} bytes",
                                 info_.name, info_.block_size));
  }
  engine_.emplace(loop_, *storage_, settings_,
                  EngineOptions{.journal = journal_ ? &*journal_ : nullptr});
  if (!settings_.trace_file.empty())
    under_key("trace-file", [&] { trace_.emplace(settings_.trace_file); });
  if (settings_.flush == FlushMode::kIgnore) {
    log::warn("flush=ignore: flushes do nothing, so a crash can corrupt what is on this disk");
  }
}

// Recovery has storages of its own, whose threads are gone before any fork.
void Disk::open_journal() {
  journal_format::Header header;
  {
    const bool exists = std::filesystem::exists(settings_.journal);
    if (settings_.read_only && !exists) return;
    std::unique_ptr<Storage> log;
    // A journal that is refused should not leave a new image behind, nor the other way round.
    if (exists) {
      log = open_journal_storage(loop_, settings_, false);
      BlockingIo probe(*log, run_on(loop_));
      under_key("journal", [&] { return JournalReader(probe).header(); });
    }
    const auto storage = open_storage(loop_, settings_, false);
    if (!exists) log = open_journal_storage(loop_, settings_, false);
    BlockingIo log_io(*log, run_on(loop_));
    BlockingIo storage_io(*storage, run_on(loop_));
    const auto replayed = under_key("journal", [&] { return replay_journal(log_io, storage_io); });
    if (replayed.records > 0)
      log::warn("replayed {} from {}", format_size(replayed.written_bytes), settings_.journal);
    if (storage->info().read_only) return;
    std::random_device entropy;
    const uint64_t run = uint64_t{entropy()} << 32 | entropy();
    header = under_key("journal", [&] { return begin_journal_run(log_io, storage->info(), run); });
  }
  log_ = open_journal_storage(loop_, settings_);
  journal_.emplace(loop_, *log_, header);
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
  if (log_) log_->start();
  loop_.start();
  if (control_)
    control_->start([this](const std::string& line) { return answer_control(*this, line); });
}

Statistics Disk::statistics() {
  Statistics result;
  loop_.call([&] { result = engine_->statistics(); });
  return result;
}

void Disk::change(const std::vector<std::string>& words) {
  const std::lock_guard guard(change_mutex_);
  for (const std::string& word : words) {
    if (word.find('=') == word.npos)
      throw UsageError("'" + word + "' is not of the form key=value");
    const SettingInfo& setting = find_setting(split_setting(word).first);
    if (setting.when != SettingInfo::When::kAnyTime)
      throw UsageError(setting.key + ": it cannot change while the disk runs");
  }
  const Settings next = parse_settings(words, settings_);
  loop_.call([&] { engine_->reconfigure(next); });
  log::set_level(next.log_level);
  settings_ = next;
}

void Disk::drain() {
  const int error = BlockingRequest(Op::kDrain).run(*engine_);
  if (error == 0) return;
  std::vector<ByteRange> unwritten;
  loop_.call([&] { unwritten = engine_->unwritten(); });
  if (unwritten.empty()) throw Error("cannot empty the journal: " + errno_text(error));
  throw Error(fmt::format("cannot write to {}: {}; {}", info_.name, errno_text(error),
                          describe_unwritten(unwritten)));
}

// Neither a passing fault nor one bad sector should cost the rest of the data.
void Disk::drain_while_there_is_hope() {
  for (DrainProgress progress; BlockingRequest(Op::kDrain).run(*engine_) != 0;) {
    const Statistics::Cache cache = statistics().cache;
    if (progress.stuck_for(loop_.now(), cache.dirty_bytes + cache.zero_bytes,
                           cache.unwritten_bytes) >= 3s)
      return drain();
    std::this_thread::sleep_for(200ms);
  }
}

void Disk::stop() {
  hurry();
  drain_while_there_is_hope();
  control_.reset();
  trace_.reset();
  const Statistics last = statistics();
  loop_.stop();
  if (journal_) {
    loop_.run_until_true([&] { return journal_->idle() || journal_->last_error() != 0; });
    BlockingIo log_io(*log_, run_on(loop_));
    under_key("journal", [&] { end_journal_run(log_io); });
  }
  if (!settings_.stats_file.empty()) {
    under_key("stats-file", [&] { write_file(settings_.stats_file, json_text(last, 2) + "\n"); });
  }
}

}  // namespace lull
