#include <fmt/core.h>

#include "cache/journal_recovery.h"
#include "common/units.h"
#include "daemon/command_line.h"
#include "host/open_storage.h"
#include "host/start_checks.h"
#include "storage/file_storage.h"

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
  RealLoop loop;
  const auto log = under_key("journal", [&] {
    return open_file_storage(loop, settings.journal, {settings.read_only, settings.direct}, false);
  });
  const auto storage = open_storage(loop, settings, false);
  BlockingIo log_io(*log, run_on(loop));
  BlockingIo storage_io(*storage, run_on(loop));
  const auto replayed = under_key("journal", [&] { return replay_journal(log_io, storage_io); });
  fmt::print("replayed {} records, with {} of writes\n", replayed.records,
             format_size(replayed.written_bytes));
  return 0;
}

}  // namespace

void add_journal_commands(Commands& commands) {
  commands.push_back(
      {"journal inspect", "PATH", "Check a journal and say what it holds.", {}, inspect_journal});
  commands.push_back({"journal replay",
                      "SETTINGS",
                      "Make the storage whole from its journal, without serving it.",
                      {},
                      replay_journal_command});
}

}  // namespace lull
