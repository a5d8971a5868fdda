#include <fmt/core.h>

#include "cli/commands.h"
#include "host/start/open_storage.h"
#include "journal/reader.h"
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
  for (const LogEntry& entry : reader.entries()) {
    if (entry.kind == journal_format::EntryKind::kLost || !reader.data(entry, true)) {
      throw Error(fmt::format("{} is damaged, first in the write of {} bytes at offset {}",
                              arguments.words[0], entry.length, entry.offset));
    }
  }
  return 0;
}

}  // namespace

Command journal_inspect_command() {
  return {"journal inspect", "PATH", "Check a journal and say what it holds.", {}, inspect_journal};
}

}  // namespace lull
