#include "daemon/drain.h"
#include "cli/commands.h"
#include "cli/print/drain_display.h"

namespace lull {
namespace {

int drain_now(const Arguments& arguments) {
  DrainDisplay display;
  drain_disk(find_control(arguments.words[0]), display);
  return 0;
}

}  // namespace

Command drain_command() {
  return {"drain", "DISK", "Make what is dirty now durable on the storage.", {}, drain_now};
}

}  // namespace lull
