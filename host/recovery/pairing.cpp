#include "host/recovery/pairing.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/system/files.h"
#include "host/start/open_storage.h"
#include "host/unwritten_text.h"
#include "journal/identity/witnesses.h"
#include "storage/file/file_storage.h"
#include "storage/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

using journal_format::Header;
using journal_format::identity_hash;

std::string storage_word(const Settings& settings) {
  const StorageEntry& storage = find_storage(settings);
  return shell_word(fmt::format("{}={}", storage.key, storage.place_in(settings)));
}

std::string journal_word(const std::string& path) {
  return shell_word("journal=" + path);
}

bool is_missing(const std::string& path) {
  std::error_code ignored;
  return !std::filesystem::exists(path, ignored);
}

// The mark of the storage that a journal was last used with, under the name that it had then.
JournalMark mark_named_in(const Header& header) {
  return {header.storage_name.data(), header.storage_hash};
}

bool has_same_name(const Header& header, const StorageInfo& storage) {
  // Version 1 took a URI as it was given.
  return header.storage_hash == identity_hash(storage.identity) ||
         (header.version == 1 && header.storage_hash == identity_hash("nbd " + storage.name));
}

// Why the journal cannot be trusted on this storage, or nothing.
std::string doubt_about(JournalReader& journal, BlockingIo& storage, const JournalMark& mark) {
  const Header& header = journal.header().value();
  const StorageInfo& info = storage.info();
  if (mark.has_given_up(header.pairing)) return "has been put to use without it since";
  const bool same_size = header.storage_bytes == info.size ||
                         round_down(header.storage_bytes, info.block_size) == info.size;
  if (!same_size && info.size < header.storage_bytes) return "is smaller";
  const bool same_name = same_size && has_same_name(header, info);
  const bool marked = mark.is_with_image() && mark.pairing() == header.pairing;
  if (!journal.witnesses()) {
    return same_name || marked ? "" : "has another name or size, and this journal knows no more";
  }

  const Testimony testimony = hear_witnesses(journal, storage);
  if (!storage.trouble().empty()) throw Error(storage.trouble());
  if (testimony.disagree > 0) {
    return fmt::format("holds other, older or newer data, first at offset {}",
                       testimony.first_disagreement);
  }
  if (marked || testimony.agree > 0) return {};
  // One blank disk is like another, so only a name can speak for it, and only where no mark could.
  if (same_name && header.marks_image == 0) return {};
  return "is blank wherever the journal looks, as any new disk would be";
}

// Whether it is plainly other storage, and not the journal's own with some changes.
bool is_unlike(JournalReader& journal, BlockingIo& storage) {
  const uint64_t size = storage.info().size;
  const uint64_t size_then = journal.header().value().storage_bytes;
  // It may have grown just before the crash, or since.
  if (size < size_then || !journal.witnesses()) return size != size_then;
  const Testimony testimony = hear_witnesses(journal, storage);
  return testimony.disagree > testimony.agree;
}

}  // namespace

Pairing::NewFiles::~NewFiles() {
  for (const std::string& path : *this) unlink(path.c_str());
}

Pairing::Pairing(RealLoop& loop, const Settings& settings, bool force)
    : loop_(loop), settings_(settings), force_(force) {
  if (!settings.journal.empty())
    under_key("journal", [&] {
      if (journal_is_to_be_made(settings.journal)) return;
      open_log();
      read_log();
    });
  const bool image_is_missing = !settings.file.empty() && is_missing(settings.file);
  if (image_is_missing && header_ && header_->in_use != 0) {
    throw Error(fmt::format(
        "file: {} is missing, and {} was not stopped cleanly with {}. Mount the disk that the "
        "image is on, or give its new path. To give up the journal instead, run: lull journal "
        "discard {}",
        settings.file, settings.journal, header_->storage_name.data(),
        journal_word(settings.journal)));
  }
  owned_storage_ = open_storage(loop, settings);
  storage_ = owned_storage_.get();
  if (image_is_missing) created_.push_back(settings.file);
  if (!find_storage(settings).persistent()) return;
  mark_.emplace(storage_->info().identity, identity_hash(storage_->info().identity));
  if (image_is_missing) mark_->give_up();  // One beside it was for an image that has gone.

  const StorageInfo& info = storage_->info();
  if (!settings.file.empty() && settings.format != ImageFormat::kRaw) check_storage_is_no_journal();
  if (records_ > 0 && round_down(header_->storage_bytes, info.block_size) > info.size) {
    throw Error(
        fmt::format("journal: {} belongs to other storage: {}, of {} bytes. {} is smaller. Start "
                    "with the right storage, or give up the journal with: lull journal discard {}",
                    settings.journal, header_->storage_name.data(), header_->storage_bytes,
                    info.name, journal_word(settings.journal)));
  }
  if (force) {
    mark_is_anothers_ = !header_ || mark_->pairing() != header_->pairing;
  } else {
    check_storage_waits_for_no_other();
    if (header_ && header_->in_use != 0)
      under_key("journal", [&] { check_journal_fits_storage(); });
  }
  if (records_ > 0 && (info.read_only || settings.read_only)) {
    throw Error(
        fmt::format("journal: {} holds data to replay, but the storage is read-only. Once "
                    "it can be written, run: {}",
                    settings.journal, replay_command(settings)));
  }
}

// A mark must not outlast a new journal that is about to be removed.
Pairing::~Pairing() {
  try {
    if (mark_ && std::ranges::count(created_, mark_->journal()) > 0) mark_->finish();
  } catch (const std::exception& error) {
    log::warn("{}", error.what());
  }
}

void Pairing::open_log() {
  owned_log_ = open_journal_storage(loop_, settings_);
  log_ = owned_log_.get();
  log_io_.emplace(*log_, run_on(loop_));
}

void Pairing::read_log() {
  try {
    header_ = reader_.emplace(*log_io_).header();
    records_ = (force_ ? reader_->scan() : reader_->check()).records;
  } catch (const DamagedJournal& error) {
    throw Error(fmt::format(
        "{0}. Run one of these, and then check the filesystem:\n  lull journal replay --force {1} "
        "{2}  # to replay it up to the damage, if its header is good\n  lull journal discard {1} "
        "{2}  # to give up all that it holds",
        error.what(), storage_word(settings_), journal_word(settings_.journal)));
  }
  if (header_) return;
  check_holds_nothing(settings_.journal, *log_io_);
  // An image can be all zeroes for as long as its own journal has all of its data.
  const std::string& identity = log_->info().identity;
  if (const JournalMark mark(identity, identity_hash(identity)); mark.pairing() != 0) {
    throw Error(fmt::format("{} is no journal, but storage that waits for its journal {}",
                            settings_.journal, mark.journal()));
  }
}

void Pairing::check_storage_is_no_journal() {
  BlockingIo storage(*storage_, run_on(loop_));
  std::optional<Header> header;
  try {
    if (JournalReader::is_journal(storage)) header = JournalReader(storage).header();
  } catch (const Error&) {
    return;  // What cannot be read as a journal could not be replayed either.
  }
  if (!header || header->in_use == 0) return;
  throw Error(fmt::format(
      "file: {} is the journal of {}, and may hold data that this needs. Give it as journal=. If "
      "it is an image after all, give format=raw",
      settings_.file, header->storage_name.data()));
}

void Pairing::check_journal_fits_storage() {
  BlockingIo storage(*storage_, run_on(loop_));
  const JournalMark& mark = *mark_;
  // With nothing to replay, it only matters that another storage is not robbed of its journal.
  if (records_ == 0 && (has_same_name(*header_, storage.info()) ||
                        (mark.pairing() != 0 && mark.pairing() == header_->pairing))) {
    return;
  }
  const std::string doubt = doubt_about(*reader_, storage, mark);
  if (doubt.empty()) return;
  if (mark.has_given_up(header_->pairing)) {
    throw Error(fmt::format(
        "{} is out of date: {} {}, so a replay would put old data over new. Nothing was changed. "
        "Run:\n  lull journal discard {}",
        settings_.journal, storage.info().name, doubt, journal_word(settings_.journal)));
  }
  throw Error(fmt::format(
      "{0} belongs to other storage, or to other contents of it: it was written for {1}, of {2} "
      "bytes, and {3} {4}. Nothing was changed. Start with the right storage, or run one of "
      "these:\n  lull journal replay --force {5} {6}  # if this is that data after all\n  lull "
      "journal discard {6}  # to give up the journal's {7} records",
      settings_.journal, header_->storage_name.data(), header_->storage_bytes, storage.info().name,
      doubt, storage_word(settings_), journal_word(settings_.journal), records_));
}

void Pairing::check_storage_waits_for_no_other() {
  const JournalMark& mark = *mark_;
  const bool is_given = header_ && header_->pairing == mark.pairing();
  if (mark.pairing() == 0 || (is_given && header_->in_use != 0)) return;

  BlockingIo storage(*storage_, run_on(loop_));
  std::string state = "another journal is there now";
  bool may_replay = true;
  try {
    std::unique_ptr<Storage> opened;
    const bool is_open =
        is_given || (log_ != nullptr && same_file(settings_.journal, mark.journal()));
    if (!is_open) opened = open_file_storage(loop_, mark.journal(), {.read_only = true});
    BlockingIo log(is_open ? *log_ : *opened, run_on(loop_));
    JournalReader reader(log);
    if (const auto& header = reader.header(); header && header->pairing == mark.pairing()) {
      const bool empty = reader.check().records == 0;
      if (empty && (header->in_use != 0 || has_same_name(*header, storage.info()))) return;
      // A mark that goes by name may have been left for other storage.
      mark_is_anothers_ = !mark.is_with_image() && (empty || is_unlike(reader, storage));
      if (mark_is_anothers_) return;
      may_replay = !empty;
      state = empty ? fmt::format("it has been replayed onto {}, or discarded",
                                  header->storage_name.data())
                    : "it holds data to replay";
    }
  } catch (const Error& error) {
    state = error.what();
  }
  Settings with_journal = settings_;
  with_journal.journal = mark.journal();
  throw Error(fmt::format(
      "{} was not stopped cleanly, and waits for its journal {} ({}). Nothing was changed. {}\n  "
      "lull journal discard {}  # to use it as it is, without data that was flushed",
      storage.info().name, mark.journal(), state,
      may_replay ? "Start with that journal, or run one of these:\n  " +
                       replay_command(with_journal) + "  # wherever the journal is now"
                 : "Use the storage that got the journal, or run:",
      storage_word(settings_)));
}

uint64_t Pairing::log_bytes() const {
  if (settings_.journal.empty()) return 0;
  return round_down(log_ != nullptr ? log_->info().size : settings_.journal_size,
                    journal_format::kBlock) -
         journal_format::kLogStart;
}

bool Pairing::shares_disk() const {
  // Below a model, the real disks are only where the bytes are kept.
  const std::vector<uint64_t>& disks = storage_->info().disks;
  return settings_.journal_shares_disk.value_or(
      settings_.model == "none" &&
      std::ranges::find_first_of(disks, log_->info().disks) != disks.end());
}

// Under its old name, a device would go on waiting.
void Pairing::free_old_name() {
  if (header_->storage_hash == identity_hash(storage_->info().identity)) return;
  JournalMark old = mark_named_in(*header_);
  if (!old.is_with_image() && old.pairing() == header_->pairing) old.finish();
}

Replay Pairing::replay() {
  Replay replay;
  if (!writes() || !mark_) return replay;
  if (header_ && header_->in_use != 0) {
    BlockingIo storage(*storage_, run_on(loop_));
    under_key("journal", [&] {
      replay = replay_journal(*reader_, *log_io_, storage, force_);
      free_old_name();
      read_log();
    });
  }
  if (header_ && header_->in_use != 0) {
    if (header_->pairing != 0) mark_->wait_for(header_->pairing, settings_.journal);
  } else if (!mark_is_anothers_) {
    mark_->finish();
  }
  return replay;
}

std::optional<LogBacklog> Pairing::recover(const BacklogLimits& limits) {
  const auto backlog_within = [&](const BacklogLimits& most) {
    if (records_ == 0) return std::optional<LogBacklog>();
    return under_key("journal", [&] { return read_backlog(*reader_, most); });
  };
  // Under another name it may be a copy. A replay ends the pairing, so that the original is not
  // later taken to be whole because this journal has become empty.
  const bool renamed = records_ > 0 && !has_same_name(*header_, storage_->info());
  auto backlog = renamed ? std::nullopt : backlog_within(limits);
  if (backlog) {
    log::warn("{} holds {} from before a crash, which is written back in the background",
              settings_.journal, format_size(reader_->scan().written_bytes));
  } else {
    const Replay replayed = replay();
    if (replayed.contents.records > 0) {
      log::warn("replayed {} from {}", format_size(replayed.contents.written_bytes),
                settings_.journal);
    }
    if (!replayed.lost.empty()) throw Error("journal: " + describe_lost(replayed, settings_));
    if (!replayed.stuck.empty())
      log::error("{}; it stays in the cache and the journal", describe_stuck(replayed));
    backlog = backlog_within({limits.disk_bytes, limits.page_bytes});
    if (records_ > 0 && !backlog) throw Error("journal: " + describe_stuck(replayed));
  }
  resumes_ = backlog.has_value();
  return backlog;
}

std::optional<JournalRun> Pairing::begin_run(uint32_t sector_bytes) {
  if (settings_.journal.empty() || !writes()) return std::nullopt;
  if (log_ == nullptr) {
    if (is_missing(settings_.journal)) created_.push_back(settings_.journal);
    under_key("journal", [&] { open_log(); });
  }
  const StorageInfo& info = storage_->info();
  const bool is_file = info.identity.starts_with("file ");
  // The journal first: a mark whose journal does not know of it would lock the storage out.
  JournalRun run = under_key("journal", [&] {
    if (resumes_) return resume_journal_run(*reader_, *log_io_, info, new_run());
    BlockingIo storage(*storage_, run_on(loop_));
    const auto earlier = reader_ ? reader_->witnesses() : std::nullopt;
    const auto witnesses = take_witnesses(storage, earlier ? &*earlier : nullptr);
    return begin_journal_run(*log_io_, info, {witnesses, is_file, sector_bytes}, new_run());
  });
  reader_.reset();
  try {
    mark_->wait_for(run.header.pairing, settings_.journal);
  } catch (const Error& error) {
    log::warn("{}; after a crash, take care to start with the journal", error.what());
  }
  run.header.marks_image = mark_->pairing() != 0 && mark_->is_with_image();
  return run;
}

void Pairing::end_run() {
  BlockingIo log(*log_, run_on(loop_));
  const uint64_t pairing = under_key("journal", [&] {
    end_journal_run(log);
    return JournalReader(log).header()->pairing;
  });
  if (mark_->pairing() == pairing) mark_->finish();
}

std::string describe_lost(const Replay& replay, const Settings& settings) {
  return fmt::format(
      "{} is damaged, so {}. All else is replayed. To go on with older data in those "
      "places, run: {} --force",
      settings.journal, describe_unwritten(replay.lost), replay_command(settings));
}

std::string replay_command(const Settings& settings) {
  return fmt::format("lull journal replay {}{} {}", storage_word(settings),
                     settings.format == ImageFormat::kRaw ? " format=raw" : "",
                     journal_word(settings.journal));
}

}  // namespace lull
