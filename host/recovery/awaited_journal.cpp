#include "host/recovery/awaited_journal.h"

#include <fmt/core.h>

#include "common/system/files.h"
#include "host/recovery/advice.h"
#include "host/start/journal_place.h"
#include "host/start/open_storage.h"
#include "storage/file/file_storage.h"

namespace lull {
namespace {

using enum AwaitedJournal::State;

// Whether it is plainly other storage, and not the journal's own with some changes.
bool is_unlike(JournalReader& journal, BlockingIo& storage) {
  const uint64_t size = storage.info().size;
  const uint64_t size_then = journal.header().value().storage_bytes;
  // It may have grown just before the crash, or since.
  if (size < size_then || !journal.witnesses()) return size != size_then;
  const Testimony testimony = hear_witnesses(journal, storage);
  return testimony.disagree > testimony.agree;
}

class Inquiry {
 public:
  Inquiry(const JournalMark& mark, BlockingIo& storage, const Settings& settings)
      : mark_(mark), storage_(storage), settings_(settings) {}

  AwaitedJournal into(JournalReader& journal) const {
    if (!journal.header() && journal.rebuild_header(mark_.pairing(), storage_.info()))
      return needed("it is damaged", to_replay(true));
    if (!journal.header()) return needed("nothing of it is left there", to_replay(false));
    const journal_format::Header& header = *journal.header();
    if (header.pairing != mark_.pairing())
      return needed("another journal is there now", to_replay(false));

    const bool empty = journal.scan().records == 0 && !journal.is_damaged();
    if (empty && (journal.in_use() || has_same_name(header, storage_.info()))) {
      for (const std::string& blemish : blemishes_of(journal)) log::warn("{}", blemish);
      return {kDone};
    }
    if (!mark_.is_with_image() && (empty || is_unlike(journal, storage_))) return {kAnothers};
    if (empty) {
      return needed(
          fmt::format("it has been replayed onto {}, or discarded", header.storage_name.data()),
          "Use the storage that got the journal, or run:");
    }
    return needed(journal.is_damaged() ? "it is damaged" : "it holds data to replay",
                  to_replay(journal.is_damaged()));
  }

  std::string to_replay(bool force) const {
    Settings with_journal = settings_;
    with_journal.journal = mark_.journal();
    return fmt::format("{}un one of these:\n  {}  # wherever the journal is now",
                       force ? "R" : "Start with that journal, or r",
                       replay_command(with_journal, force));
  }

  AwaitedJournal needed(const std::string& state, const std::string& remedy) const {
    Settings alone = settings_;
    alone.journal.clear();
    return {kNeeded,
            fmt::format("{} was not stopped cleanly, and waits for its journal {}({}). Nothing was "
                        "changed. {}\n  {}  # to use it as it is, without data that was flushed",
                        storage_.info().name, mark_.is_damaged() ? "" : mark_.journal() + " ",
                        state, remedy, discard_command(alone))};
  }

 private:
  const JournalMark& mark_;
  BlockingIo& storage_;
  const Settings& settings_;
};

}  // namespace

AwaitedJournal look_for_awaited_journal(RealLoop& loop, const JournalMark& mark,
                                        BlockingIo& storage, JournalReader* given,
                                        const Settings& settings) {
  if (mark.pairing() == 0) return {kDone};
  const Inquiry inquiry(mark, storage, settings);
  if (mark.is_damaged())
    return inquiry.needed("the note of which one is damaged", "Start with it, or run:");
  try {
    if (given != nullptr && (same_file(settings.journal, mark.journal()) ||
                             (given->header() && given->header()->pairing == mark.pairing()))) {
      return inquiry.into(*given);
    }
    if (journal_is_to_be_made(mark.journal())) throw Error("it is missing or empty");
    const auto log = open_file_storage(loop, mark.journal(), {.read_only = true});
    BlockingIo io(*log, run_on(loop));
    JournalReader journal(io);
    check_is_nothing_else(journal, io.info());
    return inquiry.into(journal);
  } catch (const Error& error) {
    return inquiry.needed(error.what(), inquiry.to_replay(false));
  }
}

}  // namespace lull
