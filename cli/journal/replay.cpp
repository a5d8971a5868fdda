#include <fmt/core.h>

#include "cli/commands.h"
#include "host/recovery/pairing.h"
#include "host/start/open_storage.h"
#include "host/start/start_checks.h"
#include "host/unwritten_text.h"
#include "text/units.h"

namespace lull {
namespace {

int replay_named_journal(const Arguments& arguments) {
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
  if (!replay.lost.empty() && !arguments.has("--force"))
    throw Error(describe_lost(replay, settings));
  if (!replay.lost.empty())
    log::warn("the journal was damaged, so {}", describe_unwritten(replay.lost));
  if (replay.stuck.empty()) return 0;
  throw Error(describe_stuck(replay) +
              "; the journal keeps just that, until it is replayed or discarded");
}

}  // namespace

Command journal_replay_command() {
  return {"journal replay",
          "SETTINGS",
          "Make the storage whole from its journal, without serving it.",
          {{"--force", "",
            "Replay although the storage is not recognised, or up to the damage in a journal."}},
          replay_named_journal};
}

}  // namespace lull
