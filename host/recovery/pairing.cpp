#include "host/recovery/pairing.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/system/files.h"
#include "host/recovery/advice.h"
#include "host/recovery/awaited_journal.h"
#include "host/start/journal_place.h"
#include "host/start/open_storage.h"
#include "host/unwritten_text.h"
#include "journal/recovery/replayer.h"
#include "storage/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

using journal_format::Header;
using journal_format::identity_hash;

bool is_missing(const std::string& path) {
  std::error_code ignored;
  return !std::filesystem::exists(path, ignored);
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
      check_is_nothing_else(*reader_, log_->info());
    });
  const bool image_is_missing = !settings.file.empty() && is_missing(settings.file);
  if (image_is_missing && reader_ && reader_->in_use()) {
    throw Error(fmt::format(
        "file: {} is missing, and {} was not stopped cleanly with {}. Mount the disk that the "
        "image is on, or give its new path. To give up the journal instead, run:\n  {}",
        settings.file, settings.journal, header_->storage_name.data(),
        discard_command({.journal = settings.journal})));
  }
  owned_storage_ = open_storage(loop, settings);
  storage_ = owned_storage_.get();
  if (image_is_missing) created_.push_back(settings.file);
  if (!find_storage(settings).persistent()) return;
  mark_.emplace(storage_->info().identity, identity_hash(storage_->info().identity));
  if (image_is_missing) mark_->give_up();  // One beside it was for an image that has gone.

  if (!settings.file.empty() && settings.format != ImageFormat::kRaw) check_storage_is_no_journal();
  judge();
  if (reader_ && !header_) under_key("journal", [&] { check_log_can_be_new(); });
  if (records_ > 0 && !writes()) {
    throw Error(
        fmt::format("journal: {} holds data to replay, but the storage is read-only. Once "
                    "it can be written, run:\n  {}",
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
  records_ = reader_.emplace(*log_io_).scan().records;
  header_ = reader_->header();
}

void Pairing::check_log_can_be_new() {
  if (reader_->copies().has_magic) {
    throw Error(fmt::format(
        "{} is damaged in both copies of its header, and this storage does not wait for it. If no "
        "other does, run:\n  {}",
        settings_.journal, discard_command({.journal = settings_.journal})));
  }
  check_holds_nothing(settings_.journal, *log_io_, reader_->copies().blank);
}

void Pairing::check_storage_is_no_journal() {
  BlockingIo storage(*storage_, run_on(loop_));
  std::optional<Header> header;
  try {
    if (starts_as_journal(storage)) header = read_header_copies(storage).header;
  } catch (const Error&) {
    return;  // What cannot be read as a journal could not be replayed either.
  }
  if (!header || header->in_use == 0) return;
  throw Error(fmt::format(
      "file: {} is the journal of {}, and may hold data that this needs. Give it as journal=. If "
      "it is an image after all, give format=raw. To see what it holds, run:\n  lull journal "
      "inspect {}",
      settings_.file, header->storage_name.data(), shell_word(settings_.file)));
}

Findings::Mark Pairing::judge_mark(BlockingIo& storage) {
  const JournalMark& mark = *mark_;
  const bool is_named = header_ && mark.pairing() != 0 && header_->pairing == mark.pairing();
  if (reader_ && mark.pairing() != 0 && !is_named && reader_->header_in_doubt() &&
      (force_ || reader_->copies().has_magic || same_file(settings_.journal, mark.journal())) &&
      reader_->rebuild_header(mark.pairing(), storage.info())) {
    records_ = reader_->scan().records;
    header_ = reader_->header();
    return Findings::kThisJournal;
  }
  const bool in_use = reader_ && reader_->in_use();
  if (in_use && is_named) return Findings::kThisJournal;
  if (in_use && mark.is_damaged()) return Findings::kUnmarked;
  if (force_ && header_) {
    mark_is_anothers_ = !is_named;
    return Findings::kUnmarked;
  }
  const AwaitedJournal awaited =
      look_for_awaited_journal(loop_, mark, storage, reader_ ? &*reader_ : nullptr, settings_);
  if (awaited.state == AwaitedJournal::State::kNeeded) {
    refusal_ = awaited.refusal;
    return Findings::kAnotherJournal;
  }
  mark_is_anothers_ = awaited.state == AwaitedJournal::State::kAnothers;
  return in_use && mark.has_given_up(header_->pairing) ? Findings::kGivenUp : Findings::kUnmarked;
}

void Pairing::judge() {
  BlockingIo storage(*storage_, run_on(loop_));
  Findings findings{.mark = judge_mark(storage)};
  if (reader_)
    findings = under_key("journal", [&] { return examine(*reader_, storage, findings.mark); });
  decision_ = decide(findings);
  if (decision_ == Decision::kWaitsForAnother) throw Error(refusal_);
  // Force cannot make room for what lies beyond the storage's end.
  if (is_refusal(decision_) && (!force_ || (decision_ == Decision::kTooSmall && records_ > 0)))
    throw Error("journal: " + describe_refusal(findings, *reader_, storage.info(), settings_));
  if (!reader_) return;
  damage_ = damage_of(*reader_);
  for (const std::string& blemish : blemishes_of(*reader_)) log::warn("{}", blemish);
}

uint64_t Pairing::log_bytes() const {
  if (settings_.journal.empty()) return 0;
  return journal_format::log_bytes_for(log_ != nullptr ? log_->info().size
                                                       : settings_.new_journal_bytes());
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
  JournalMark old(header_->storage_name.data(), header_->storage_hash);
  if (!old.is_with_image() && old.waits_for_this_copy(header_->pairing, settings_.journal))
    old.finish();
}

Replay Pairing::replay() {
  Replay replay;
  if (!writes() || !mark_) return replay;
  if (header_ && header_->in_use != 0) {
    BlockingIo storage(*storage_, run_on(loop_));
    under_key("journal", [&] {
      try {
        replay = replay_journal(*reader_, *log_io_, storage, force_);
      } catch (const TooMuchIsStuck& error) {
        throw Error(fmt::format("{}. {}", error.what(), advice_for_bad_storage(settings_)));
      }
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
  auto backlog = decision_ == Decision::kResume ? backlog_within(limits) : std::nullopt;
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
    if (records_ > 0 && !backlog) {
      throw Error(fmt::format("journal: {}. {}", describe_stuck(replayed),
                              advice_for_bad_storage(settings_)));
    }
  }
  resumes_ = backlog.has_value();
  return backlog;
}

void Pairing::prepare_log() {
  if (log_ == nullptr) {
    if (is_missing(settings_.journal)) created_.push_back(settings_.journal);
    open_log();
  }
  const uint64_t bytes = log_->info().size;
  if (const auto wanted = settings_.journal_size;
      wanted &&
      round_down(*wanted, journal_format::kBlock) != round_down(bytes, journal_format::kBlock)) {
    log::warn(
        "journal-size: {} has {}, and keeps that size; for another, remove a journal file after a "
        "clean stop",
        settings_.journal, format_size(bytes));
  }
  if (!resumes_) reserve_journal(settings_.journal, *log_io_);
}

std::optional<JournalRun> Pairing::begin_run(uint32_t sector_bytes) {
  if (settings_.journal.empty() || !writes()) return std::nullopt;
  return under_key("journal", [&] {
    prepare_log();
    BlockingIo storage(*storage_, run_on(loop_));
    const auto begin = [&] {
      const auto earlier = reader_ ? reader_->witnesses() : std::nullopt;
      // A mark that could not be changed goes on naming the journal, if that keeps its pairing.
      const bool is_ours = !mark_is_anothers_ && !mark_->is_damaged();
      return begin_journal_run(*log_io_, storage.info(),
                               {take_witnesses(storage, earlier ? &*earlier : nullptr),
                                sector_bytes, is_ours ? mark_->pairing() : 0},
                               new_run());
    };
    // The journal first: a mark whose journal does not know of it would lock the storage out.
    JournalRun run =
        resumes_ ? resume_journal_run(*reader_, *log_io_, storage, new_run()) : begin();
    reader_.reset();
    mark_->wait_for(run.header.pairing, settings_.journal);
    note_where_the_mark_is(*log_io_, run,
                           mark_->pairing() == run.header.pairing && mark_->is_with_image());
    return run;
  });
}

void Pairing::end_run() {
  BlockingIo log(*log_, run_on(loop_));
  const uint64_t pairing = under_key("journal", [&] {
    end_journal_run(log);
    return JournalReader(log).header().value_or(Header()).pairing;
  });
  if (mark_->pairing() == pairing) mark_->finish();
}

}  // namespace lull
