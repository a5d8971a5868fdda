#pragma once

#include <optional>

#include "common/loop/real_loop.h"
#include "journal/identity/mark.h"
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
  // again unless keep_new_files() is called. With `force`, a damaged journal is read as far as it
  // is good, and any is taken to be the storage's.
  Pairing(RealLoop& loop, const Settings& settings, bool force = false);
  ~Pairing();

  Storage& storage() const { return *storage_; }
  // The size that the log has or will have, or 0 for none.
  uint64_t log_bytes() const;

  // Makes the storage whole, as far as it lets itself be written.
  Replay replay();
  // Replays, creates the journal if need be, and begins a run. Nothing if there is no journal to
  // write.
  std::optional<Replay> begin_run();
  // For when all that the journal holds is durable on the storage.
  void end_run();

  void keep_new_files() { created_.clear(); }
  Storage* log() const { return log_.get(); }
  // The storage must outlive this, or be destroyed before any further call.
  std::unique_ptr<Storage> take_storage() { return std::move(owned_storage_); }
  void close_log() { log_.reset(); }

 private:
  // Removes the files that it lists.
  struct NewFiles : std::vector<std::string> {
    ~NewFiles();
  };

  void open_log(bool force);
  void check_journal_fits_storage();
  void check_storage_waits_for_no_other();

  RealLoop& loop_;
  const Settings settings_;
  NewFiles created_;
  std::unique_ptr<Storage> log_;
  std::optional<journal_format::Header> header_;  // As it was found.
  uint64_t records_ = 0;
  std::unique_ptr<Storage> owned_storage_;
  Storage* storage_ = nullptr;
  std::optional<JournalMark> mark_;  // Nothing for memory.
  bool mark_is_anothers_ = false;
};

// The command that replays the journal of a disk with these settings.
std::string replay_command(const Settings& settings);

}  // namespace lull
