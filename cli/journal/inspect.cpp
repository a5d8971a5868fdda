#include <fmt/core.h>

#include "cli/command_line.h"
#include "host/recovery/discard_journal.h"
#include "host/recovery/pairing.h"
#include "host/start/open_storage.h"
#include "host/start/start_checks.h"
#include "host/unwritten_text.h"
#include "storage/file/file_storage.h"
#include "text/units.h"

namespace lull {
namespace {

int inspect_journal(const Arguments& arguments) {
  RealLoop loop;
  const auto log =
      open_file_storage(loop, arguments.words[0], {.read_only = true, .lock = false}, false);
  BlockingIo io(*log, run_on(loop));
  JournalReader reader(io);
  const auto& header = reader.header();
  if (!header) throw Error(arguments.words[0] + " is not a lull journal: it starts with zeroes");
  const JournalReader::Contents contents = reader.check();
  fmt::print(
      "version  {}\nstorage  {}, {} bytes\nlog      {}\nstate    {}\nrecords  {}\nwrites   {}, {} "
      "bytes\nzeroes   {}\n",
      header->version, header->storage_name.data(), header->storage_bytes,
      format_size(header->log_bytes),
      header->in_use == 0     ? "clean"
      : contents.records == 0 ? "empty; in use, or not stopped cleanly"
                              : "needs replay, unless it is in use",
      contents.records, contents.writes, contents.written_bytes, contents.zeroes);
  return 0;
}

int replay_journal_command(const Arguments& arguments) {
  Settings settings = with_absolute_paths(parse_settings(arguments.words));
  if (settings.journal.empty()) throw UsageError("journal: give the journal to replay");
  check_settings(settings);
  settings.size.reset();
  if (journal_is_to_be_made(settings.journal))
    throw Error("journal: " + settings.journal + " is missing or empty");
  RealLoop loop;
  const Replay replay = Pairing(loop, settings, arguments.has("--force")).replay();
  fmt::print("replayed {} records, with {} of writes\n", replay.contents.records,
             format_size(replay.contents.written_bytes));
  if (replay.stuck.empty()) return 0;
  throw Error(describe_stuck(replay) +
              "; the journal keeps just that, until it is replayed or discarded");
}

int discard_journal_command(const Arguments& arguments) {
  const Settings settings = with_absolute_paths(parse_settings(arguments.words));
  if (settings.file.empty() && settings.uri.empty() && settings.journal.empty())
    throw UsageError("give the journal, the storage that waits for it, or both");
  fmt::print("{}", discard_journal(settings));
  return 0;
}

}  // namespace

void add_journal_commands(Commands& commands) {
  commands.push_back(
      {"journal inspect", "PATH", "Check a journal and say what it holds.", {}, inspect_journal});
  commands.push_back(
      {"journal replay",
       "SETTINGS",
       "Make the storage whole from its journal, without serving it.",
       {{"--force", "",
         "Replay although the storage is not recognised, or up to the damage in a journal."}},
       replay_journal_command});
  commands.push_back({"journal discard",
                      "SETTINGS",
                      "Give up what a journal holds, and let its storage be used without it.",
                      {},
                      discard_journal_command});
}

}  // namespace lull
