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
          "Write out all that a disk holds, and remove its device. It also clears up after a "
          "server that has died.",
          {{"--force", "", "Drop the data that cannot be written."}},
          detach,
          false,
          "umount /mnt && lull detach lull0"};
}

}  // namespace lull
