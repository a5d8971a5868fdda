#include <fmt/core.h>

#include "cli/commands.h"
#include "daemon/disk_registry.h"
#include "text/text_table.h"

namespace lull {
namespace {

int list(const Arguments&) {
  TextTable table({"name", "device", "via", "state", "storage"}, 5);
  for (const DiskRecord& disk : list_disks()) {
    table.add(
        {disk.name, disk.device, disk.via, disk.server.alive() ? "running" : "dead", disk.storage});
  }
  fmt::print("{}", table.text());
  return 0;
}

}  // namespace

Command list_command() {
  return {"list", "", "List the disks.", {}, list};
}

}  // namespace lull
