#pragma once

#include <optional>

#include "common/loop/real_loop.h"
#include "journal/identity/mark.h"
#include "journal/recovery/backlog.h"
#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "settings/settings.h"

namespace lull {

// The storage and the journal that the settings name, opened and locked together, and the rules
// that keep the two with each other: a journal is replayed only onto the data that it was written
// for, and that data is not served without it. For a loop that is not running. All of it throws
// Error, whose message gives the command that resolves a refusal.
class Pairing {
 public:
  // Changes nothing, except that it creates a missing image. Files that it has created are removed
  // again unless keep_new_files() is called. With `force`, all that is good of a damaged
  // journal counts, and any is taken to be the storage's.
  Pairing(RealLoop& loop, const Settings& settings, bool force = false);
  ~Pairing();

  Storage& storage() const { return *storage_; }
  // The size that the log has or will have, or 0 for none.
  uint64_t log_bytes() const;

  // Whether the two are on one physical disk, as the settings or the kernel say.
  bool shares_disk() const;

  // What a forced replay goes past, as damage_of() says it.
  const std::vector<std::string>& damage() const { return damage_; }

  // Makes the storage whole, as far as it lets itself be written.
  Replay replay();
  // In place of that, if the engine can take it: what the log holds, for writing back while
  // serving.
  std::optional<LogBacklog> recover(const BacklogLimits& limits);
  // With such a backlog: the sector that clients were shown before the crash, or 0.
  uint32_t sector_bytes_in_use() const { return resumes_ ? header_->sector_bytes : 0; }
  // After recover(): creates the journal if need be, and begins or resumes a run. Nothing if there
  // is no journal to write.
  std::optional<JournalRun> begin_run(uint32_t sector_bytes);
  // For a journal that has failed, once the storage is whole without it.
  void give_up_journal() { mark_->give_up(); }
  // For when all that the journal holds is durable on the storage.
  void end_run();

  void keep_new_files() { created_.clear(); }
  // These must outlive the pairing, or be destroyed before any further call.
  std::unique_ptr<Storage> take_storage() { return std::move(owned_storage_); }
  std::unique_ptr<Storage> take_log() { return std::move(owned_log_); }

 private:
  // Removes the files that it lists.
  struct NewFiles : std::vector<std::string> {
    ~NewFiles();
  };

  void open_log();
  void read_log();
  bool writes() const { return !storage_->info().read_only && !settings_.read_only; }
  void free_old_name();
  void check_storage_is_no_journal();
  void check_log_can_be_new();
  void judge();
  Findings::Mark judge_mark(BlockingIo& storage);
  void prepare_log();

  RealLoop& loop_;
  const Settings settings_;
  NewFiles created_;
  const bool force_;
  std::unique_ptr<Storage> owned_log_;
  Storage* log_ = nullptr;
  std::optional<BlockingIo> log_io_;
  std::optional<JournalReader> reader_;  // Until a run begins.
  Decision decision_ = Decision::kBegin;
  std::string refusal_;  // For Decision::kWaitsForAnother.
  std::vector<std::string> damage_;
  bool resumes_ = false;
  std::optional<journal_format::Header> header_;  // As it was found.
  uint64_t records_ = 0;
  std::unique_ptr<Storage> owned_storage_;
  Storage* storage_ = nullptr;
  std::optional<JournalMark> mark_;  // Nothing for memory.
  bool mark_is_anothers_ = false;
};

}  // namespace lull
