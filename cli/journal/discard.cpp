#include <fmt/core.h>

#include "cli/commands.h"
#include "host/recovery/discard_journal.h"
#include "host/start/start_checks.h"
#include "storage/registry.h"

namespace lull {
namespace {

int discard_named_journal(const Arguments& arguments) {
  const Settings settings = with_absolute_paths(parse_settings(arguments.words));
  if (!find_storage(settings).persistent() && settings.journal.empty())
    throw UsageError("give the journal, the storage that waits for it, or both");
  fmt::print("{}", discard_journal(settings));
  return 0;
}

}  // namespace

Command journal_discard_command() {
  return {"journal discard",
          "SETTINGS",
          "Give up what a journal holds, and let its storage be used without it.",
          {},
          discard_named_journal,
          false,
          "lull journal discard disk.img journal=disk.journal",
          names_a_place};
}

}  // namespace lull
