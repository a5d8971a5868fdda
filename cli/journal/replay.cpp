#include <fmt/core.h>

#include "cli/commands.h"
#include "host/recovery/advice.h"
#include "host/recovery/pairing.h"
#include "host/start/journal_place.h"
#include "host/start/start_checks.h"
#include "host/unwritten_text.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

int replay_named_journal(const Arguments& arguments) {
  Settings settings = with_absolute_paths(parse_settings(arguments.words));
  if (settings.journal.empty())
    throw UsageError("journal: give the journal to replay, as journal=PATH");
  check_settings(settings);
  settings.size.reset();
  if (journal_is_to_be_made(settings.journal))
    throw Error("journal: " + settings.journal + " is missing or empty");
  RealLoop loop;
  const bool force = arguments.has("--force");
  Pairing pairing(loop, settings, force);
  const Replay replay = pairing.replay();
  const bool gave_up = force && (!replay.lost.empty() || !pairing.damage().empty());
  fmt::print(
      "replayed {}, with {} of writes{}\n", counted(replay.contents.records, "record"),
      format_size(replay.contents.written_bytes),
      gave_up ? ", and gave up whatever the damage has cost; check the filesystem before use" : "");
  std::fflush(stdout);
  for (const std::string& damage : pairing.damage()) log::warn("{}", damage);
  if (!replay.lost.empty() && !force) throw Error(describe_lost(replay, settings));
  if (!replay.lost.empty())
    log::warn("the journal was damaged, so {}", describe_unwritten(replay.lost));
  if (replay.stuck.empty()) return 0;
  throw Error(fmt::format("{}; the journal keeps just that. {}", describe_stuck(replay),
                          advice_for_bad_storage(settings)));
}

}  // namespace

Command journal_replay_command() {
  return {"journal replay",
          "SETTINGS",
          "Make the storage whole from its journal, without serving it.",
          {{"--force", "",
            "Replay although the storage is not recognised, or all that is good of a damaged "
            "journal."}},
          replay_named_journal,
          false,
          "lull journal replay disk.img journal=disk.journal",
          names_a_place};
}

}  // namespace lull
