#include <fmt/core.h>

#include "cli/commands.h"
#include "host/recovery/advice.h"
#include "host/start/open_storage.h"
#include "host/unwritten_text.h"
#include "storage/file/file_storage.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

int inspect_journal(const Arguments& arguments) {
  const auto [key, value] = split_setting(arguments.words[0]);
  const std::string path = key == "journal" ? value : arguments.words[0];
  RealLoop loop;
  const auto log = open_file_storage(loop, path, {.read_only = true, .lock = false}, false);
  BlockingIo io(*log, run_on(loop));
  JournalReader reader(io);
  const auto& header = reader.header();
  if (reader.copies().has_magic) throw Error(path + " is damaged in both copies of its header");
  if (!header) {
    throw Error(path + " is not a lull journal" +
                (reader.copies().blank ? ": it starts with zeroes" : ", or has lost its header"));
  }
  const JournalReader::Contents contents = reader.scan();
  fmt::print(
      "version  {}\nstorage  {}, {} bytes\nlog      {}\nstate    {}\nrecords  {}\nwrites   {}, {} "
      "bytes\nzeroes   {}\n",
      header->version, header->storage_name.data(), header->storage_bytes,
      format_size(header->log_bytes),
      !reader.in_use()        ? "clean"
      : reader.is_damaged()   ? "damaged"
      : contents.records == 0 ? "empty; in use, or not stopped cleanly"
                              : "needs replay, unless it is in use",
      contents.records, contents.writes, contents.written_bytes, contents.zeroes);
  std::fflush(stdout);
  for (const std::string& blemish : blemishes_of(reader)) log::warn("{}", blemish);
  std::vector<std::string> damage = damage_of(reader);
  std::vector<ByteRange> lost;
  for (const LogEntry& entry : reader.entries()) {
    if (entry.kind == journal_format::EntryKind::kLost || !reader.data(entry, true))
      lost.push_back(entry.bytes());
  }
  if (!lost.empty())
    damage.push_back(path + " is damaged in writes at " + describe_places(joined(lost)));
  if (!damage.empty()) throw Error(join(damage, ". "));
  return 0;
}

}  // namespace

Command journal_inspect_command() {
  return {"journal inspect", "PATH", "Check a journal and say what it holds.", {},
          inspect_journal,   false,  "lull journal inspect disk.journal"};
}

}  // namespace lull
