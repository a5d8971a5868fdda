#include "cli/commands.h"
#include "cli/print/drain_display.h"
#include "daemon/attachment.h"

namespace lull {
namespace {

int detach(const Arguments& arguments) {
  DrainDisplay display;
  detach_disk(find_disk(arguments.words[0]), arguments.has("--force"), display);
  return 0;
}

}  // namespace

Command detach_command() {
  return {"detach",
          "DISK",
          "Drain a disk and remove its device.",
          {{"--force", "", "Drop the data that cannot be written."}},
          detach};
}

}  // namespace lull
