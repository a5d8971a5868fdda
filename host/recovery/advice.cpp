#include "host/recovery/advice.h"

#include <fmt/core.h>

#include "host/start/open_storage.h"
#include "host/unwritten_text.h"
#include "storage/file/file_storage.h"
#include "storage/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

std::string place_words(const Settings& settings) {
  std::string words;
  if (const StorageEntry& storage = find_storage(settings); storage.persistent())
    words += " " + shell_word(fmt::format("{}={}", storage.key, storage.place_in(settings)));
  if (settings.format == ImageFormat::kRaw) words += " format=raw";
  return settings.journal.empty() ? words : words + " " + shell_word("journal=" + settings.journal);
}

std::string describe_gaps(const JournalReader& journal) {
  const LogScan& found = journal.found();
  uint64_t bytes = 0;
  for (const ByteRange gap : found.gaps) bytes += gap.length;
  const std::string cause =
      journal.is_cut_short() ? std::string("is damaged: it has been cut short")
      : found.read_error != 0
          ? fmt::format("cannot be read at position {} ({})", found.gaps[0].offset,
                        errno_text(found.read_error))
          : fmt::format(
                "is damaged: the record at position {} is bad, but the log shows that it was "
                "committed",
                found.gaps[0].offset);
  return fmt::format(
      "{} {}. Any records in {} of the log{} are lost, and nothing tells which parts of the disk "
      "they wrote. {} good",
      journal.name(), cause, format_size(bytes),
      found.gaps.size() > 1 ? fmt::format(", in {} places,", found.gaps.size()) : "",
      journal.records().size() == 1 ? "1 record is"
                                    : fmt::format("{} records are", journal.records().size()));
}

std::string describe_ragged_end(const JournalReader& journal) {
  const LogScan& found = journal.found();
  const std::string text = fmt::format(
      "{} ends in a commit that {}, which is left out. A crash does that to writes that were not "
      "flushed yet. Only if the journal was damaged afterwards, flushed writes are lost",
      journal.name(),
      found.read_error != 0 ? "cannot be read (" + errno_text(found.read_error) + ")"
                            : "is incomplete");
  if (found.dropped.empty()) return text + " with it, at places that are not known";
  return text + ": " + describe_unwritten(joined(found.dropped));
}

std::string why_not_recognised(const Findings& findings) {
  switch (decide(findings)) {
    case Decision::kTooSmall:
      return "is smaller";
    case Decision::kChanged:
      return fmt::format("holds other, older or newer data, first at offset {}",
                         findings.first_disagreement);
    case Decision::kBlank:
      return "is blank wherever the journal looks, as any new disk would be";
    default:
      return "has another name or size, and this journal knows no more";
  }
}

}  // namespace

std::string replay_command(const Settings& settings, bool force) {
  return (force ? "lull journal replay --force" : "lull journal replay") + place_words(settings);
}

std::string discard_command(const Settings& settings) {
  return "lull journal discard" + place_words(settings);
}

std::vector<std::string> damage_of(const JournalReader& journal) {
  std::vector<std::string> lines;
  if (!journal.in_use()) return lines;
  if (journal.header_in_doubt()) {
    lines.push_back(fmt::format(
        "{} {}. If long writes bypassed the log just before the crash, a replay may put older data "
        "over them",
        journal.name(),
        journal.header_is_rebuilt()
            ? "is damaged: its start is not a lull journal's any more, but its records were found"
            : "is damaged in one copy of its header, and the release that wrote it may have left "
              "the other behind"));
  }
  if (journal.is_cut_short() && journal.found().gaps.empty())
    lines.push_back(journal.name() + " is damaged: it has been cut short");
  if (!journal.found().gaps.empty()) lines.push_back(describe_gaps(journal));
  return lines;
}

std::vector<std::string> blemishes_of(const JournalReader& journal) {
  std::vector<std::string> lines;
  if (journal.copies().lone && !(journal.in_use() && journal.header_in_doubt()))
    lines.push_back(journal.name() + " is damaged in one copy of its header; the other is used");
  if (journal.found().mended > 0) {
    lines.push_back(fmt::format("{} has lost {} of its indexes, restored from their parity",
                                journal.name(), counted(journal.found().mended, "sector")));
  }
  if (journal.found().ragged_end) lines.push_back(describe_ragged_end(journal));
  return lines;
}

std::string describe_refusal(const Findings& findings, JournalReader& journal,
                             const StorageInfo& storage, const Settings& settings) {
  const Decision decision = decide(findings);
  const std::string discard_alone = discard_command({.journal = settings.journal});
  if (decision == Decision::kOutOfDate) {
    return fmt::format(
        "{} is out of date: {} has given it up and may have been put to use without it since, so a "
        "replay could put old "
        "data over new. Nothing was changed. Run:\n  {}",
        settings.journal, storage.name, discard_alone);
  }
  std::vector<std::string> causes = damage_of(journal);
  for (const std::string& blemish : blemishes_of(journal)) causes.push_back(blemish);
  if (decision == Decision::kDamaged) {
    return fmt::format(
        "{}. Nothing was changed. Run one of these, and then check the filesystem:\n  {}  # to "
        "replay all that is good\n  {}  # to give up all that it holds",
        join(causes, ". "), replay_command(settings, true),
        findings.mark == Findings::kThisJournal ? discard_command(settings) : discard_alone);
  }
  const journal_format::Header& header = *journal.header();
  causes.insert(causes.begin(),
                fmt::format("{} belongs to other storage, or to other contents of it: it was "
                            "written for {}, of {} bytes, and {} {}",
                            settings.journal, header.storage_name.data(), header.storage_bytes,
                            storage.name, why_not_recognised(findings)));
  return fmt::format(
      "{}. Nothing was changed. Start with the right storage, or run{}\n  {}  # to give up the "
      "journal's {}",
      join(causes, ". "),
      decision == Decision::kTooSmall
          ? ":"
          : " one of these:\n  " + replay_command(settings, true) +
                "  # if this is that data, and nothing else has written "
                "to it since the crash",
      discard_alone, counted(journal.scan().records, "record"));
}

std::string describe_lost(const Replay& replay, const Settings& settings) {
  return fmt::format(
      "{} is damaged, so {}. All else is replayed. To go on with older data in those places, "
      "run:\n  {}",
      settings.journal, describe_unwritten(replay.lost), replay_command(settings, true));
}

std::string advice_for_bad_storage(const Settings& settings) {
  return "Copy the storage to a sound disk and start with the copy, or give up the refused data "
         "with:\n  " +
         discard_command(settings);
}

std::string advice_after_crash(const std::string& path, const std::string& replay) {
  const std::string remedy = "attach it again with the same settings, or run:\n  " + replay;
  try {
    RealLoop loop;
    const auto log = open_file_storage(loop, path, {.read_only = true}, false);
    BlockingIo io(*log, run_on(loop));
    JournalReader journal(io);
    if (journal.header() && journal.scan().records == 0 && !journal.is_damaged()) return {};
    return "the storage is not whole until its journal is replayed; " + remedy;
  } catch (const Error& error) {
    return fmt::format("the journal may hold data that the storage lacks{}. If so, {}",
                       path.empty() ? "" : fmt::format(" ({})", error.what()), remedy);
  }
}

}  // namespace lull
