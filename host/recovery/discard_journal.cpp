#include "host/recovery/discard_journal.h"

#include <fmt/core.h>

#include "host/start/open_storage.h"
#include "journal/identity/mark.h"
#include "journal/recovery/recovery.h"
#include "storage/file/file_storage.h"
#include "storage/registry.h"
#include "text/units.h"

namespace lull {
namespace {

// Nothing if it is too damaged to say.
std::optional<journal_format::Header> header_of(BlockingIo& log) {
  if (!JournalReader::is_journal(log)) throw Error(log.info().name + " is not a lull journal");
  try {
    return JournalReader(log).header();
  } catch (const DamagedJournal&) {
    return std::nullopt;
  }
}

std::string empty_journal(BlockingIo& log) {
  try {
    const auto contents = JournalReader(log).check();
    end_journal_run(log);
    return fmt::format("discarded {} records, with {} of writes, from {}\n", contents.records,
                       format_size(contents.written_bytes), log.info().name);
  } catch (const DamagedJournal&) {
    erase_journal(log, new_run());
    return fmt::format("discarded the damaged contents of {}\n", log.info().name);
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
    if (JournalReader::is_journal(io)) log.swap(storage);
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
    if (const auto header = header_of(io)) {
      const JournalMark named(header->storage_name.data(), header->storage_hash);
      const bool waits = mark && mark->pairing() != 0;
      const bool is_its_own =
          waits
              ? mark->pairing() == header->pairing
              : !storage || header->in_use == 0 || mark->has_given_up(header->pairing) ||
                    header->storage_hash == journal_format::identity_hash(storage->info().identity);
      if (!is_its_own) {
        throw Error(fmt::format("{} is not the journal of {}, but of {}; name just one of the two",
                                io.info().name, storage->info().name, header->storage_name.data()));
      }
      if (!mark && named.pairing() == header->pairing)
        mark.emplace(header->storage_name.data(), header->storage_hash);
    }
    report = empty_journal(io);
  }
  if (mark && mark->pairing() != 0) {
    report += fmt::format("the storage no longer waits for {}; check its filesystem before use\n",
                          mark->journal());
    mark->give_up();
  }
  return report.empty() ? "the storage waits for no journal\n" : report;
}

}  // namespace lull
