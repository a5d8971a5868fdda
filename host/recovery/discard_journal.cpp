#include "host/recovery/discard_journal.h"

#include <fmt/core.h>

#include "host/start/journal_place.h"
#include "host/start/open_storage.h"
#include "journal/identity/mark.h"
#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "storage/file/file_storage.h"
#include "storage/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// Whether the journal may be emptied together with this storage's mark.
bool belongs_to(const journal_format::Header& header, const StorageInfo& storage,
                const JournalMark& mark) {
  if (mark.pairing() != 0 && !mark.is_damaged()) return mark.pairing() == header.pairing;
  return header.in_use == 0 || mark.has_given_up(header.pairing) || has_same_name(header, storage);
}

// `pairing` is that of the storage's mark, if there is a storage.
std::string empty_journal(JournalReader& journal, BlockingIo& log, const Storage* storage,
                          uint64_t pairing) {
  const JournalReader::Contents contents = journal.scan();
  if (storage != nullptr && journal.header_in_doubt()) {
    end_journal_run(log, storage->info(), pairing);
  } else {
    end_journal_run(log);
  }
  if (!journal.header() || journal.is_damaged())
    return fmt::format("discarded the damaged contents of {}\n", journal.name());
  return fmt::format("discarded {}, with {} of writes, from {}\n",
                     counted(contents.records, "record"), format_size(contents.written_bytes),
                     journal.name());
}

// A mark that cannot note what it has given up does no harm if its journal is empty.
std::string give_up_unnamed_journal(RealLoop& loop, const Storage& storage, JournalMark& mark) {
  const std::string path = mark.journal();
  const uint64_t pairing = mark.pairing();
  if (mark.give_up()) return {};
  try {
    const auto log = open_file_storage(loop, path, {});
    BlockingIo io(*log, run_on(loop));
    JournalReader journal(io);
    check_is_nothing_else(journal, io.info());
    if (!journal.header() || journal.header()->pairing != pairing)
      throw Error(path + " is not that journal any more");
    return empty_journal(journal, io, &storage, pairing);
  } catch (const Error& error) {
    if (mark.pairing() != 0) {
      throw Error(fmt::format(
          "{} still waits for its journal ({}). Make the place of its mark writable. If that is "
          "the state folder, you can also name another in LULL_STATE_DIR",
          storage.info().name, error.what()));
    }
    log::warn("there is no room to note that {} is given up; if it comes back, discard it too",
              path);
    return {};
  }
}

}  // namespace

std::string discard_journal(const Settings& settings) {
  RealLoop loop;
  Settings existing = settings;
  existing.size.reset();
  existing.read_only = false;
  existing.format = ImageFormat::kRaw;
  std::unique_ptr<Storage> storage;
  std::unique_ptr<Storage> log;
  if (find_storage(settings).persistent()) storage = open_storage(loop, existing);
  if (settings.journal.empty() && !settings.file.empty()) {
    // The one word after the command may be the journal.
    BlockingIo io(*storage, run_on(loop));
    if (starts_as_journal(io)) log.swap(storage);
  }
  std::optional<JournalMark> mark;
  if (storage)
    mark.emplace(storage->info().identity, journal_format::identity_hash(storage->info().identity));
  // A journal that is gone may be named, but a slip of the finger must not give up one that is not.
  const bool is_gone =
      mark && mark->journal() == settings.journal && journal_is_to_be_made(settings.journal);
  if (!settings.journal.empty() && !is_gone)
    log = under_key("journal", [&] { return open_file_storage(loop, settings.journal, {}); });

  std::string report;
  if (log) {
    BlockingIo io(*log, run_on(loop));
    JournalReader journal(io);
    check_is_nothing_else(journal, io.info());
    const bool is_blank = !journal.is_journal();
    if (is_blank) check_holds_nothing(journal.name(), io, journal.copies().blank);
    if (mark && journal.header_in_doubt() && mark->pairing() != 0 &&
        !(journal.header() && journal.header()->pairing == mark->pairing())) {
      journal.rebuild_header(mark->pairing(), storage->info());
    }
    if (const auto& header = journal.header()) {
      if (storage && !belongs_to(*header, storage->info(), *mark)) {
        throw Error(fmt::format("{} is not the journal of {}, but of {}; name just one of the two",
                                journal.name(), storage->info().name, header->storage_name.data()));
      }
      const JournalMark named(header->storage_name.data(), header->storage_hash);
      if (!mark && named.waits_for_this_copy(header->pairing, journal.name()))
        mark.emplace(header->storage_name.data(), header->storage_hash);
    }
    report = is_blank ? journal.name() + " holds nothing\n"
                      : empty_journal(journal, io, storage.get(), mark ? mark->pairing() : 0);
  }
  if (mark && mark->pairing() != 0) {
    const std::string journal = mark->is_damaged() ? "a journal" : mark->journal();
    if (log) {
      mark->give_up();
    } else {
      report += give_up_unnamed_journal(loop, *storage, *mark);
    }
    report += fmt::format("the storage no longer waits for {}; check its filesystem before use\n",
                          journal);
  }
  return report.empty() ? "the storage waits for no journal\n" : report;
}

}  // namespace lull
