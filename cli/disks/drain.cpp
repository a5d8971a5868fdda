#include "daemon/drain.h"

#include <unistd.h>

#include <algorithm>

#include "cli/commands.h"
#include "cli/print/drain_display.h"

namespace lull {
namespace {

int drain_all(DrainWatcher& watcher) {
  std::vector<DiskRecord> disks = list_disks();
  // A sync would wait for the requests that a dead server has left.
  const auto is_alive = [](const DiskRecord& disk) { return disk.server.alive(); };
  if (!disks.empty() && std::ranges::all_of(disks, is_alive)) sync();
  // A disk that lies on another was started after it.
  std::ranges::sort(disks, std::greater(), [](const DiskRecord& d) { return d.server.started; });
  int status = 0;
  for (const DiskRecord& disk : disks) {
    try {
      if (!is_alive(disk)) throw Error(advice_for_dead(disk));
      drain_disk(disk.control, watcher);
    } catch (const Error& error) {
      log::error("{}: {}", disk.name, error.what());
      status = 1;
    }
  }
  return status;
}

int drain_now(const Arguments& arguments) {
  if (arguments.has("--all") != arguments.words.empty())
    throw UsageError("usage: lull drain DISK, or lull drain --all; see lull drain --help");
  DrainDisplay display;
  if (arguments.has("--all")) return drain_all(display);
  drain_disk(find_control(arguments.words[0]), display);
  return 0;
}

}  // namespace

Command drain_command() {
  return {"drain",
          "[DISK]",
          "Write all that a disk holds now to its storage, and make it safe there.",
          {{"--all", "", "Sync the filesystems, and then drain every disk, as before a suspend."}},
          drain_now};
}

}  // namespace lull
