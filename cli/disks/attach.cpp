#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <thread>

#include "cli/command_line.h"
#include "common/error.h"
#include "common/log.h"
#include "daemon/attachment.h"
#include "text/text_table.h"
#include "text/units.h"

namespace lull {
namespace {

// As a service: gives up neither on a filesystem that is still mounted nor on unwritten data.
int stay_until_stopped(const DiskRecord& disk) {
  sd_notify(0, "READY=1");
  while (!interrupted() && disk.server.alive()) wait_for_signal();
  const bool died = !disk.server.alive() && !stopped_cleanly(disk);
  // A `lull detach` that has stopped the server is about to clear up.
  if (!died && !disk.server.alive()) std::this_thread::sleep_for(1s);
  sd_notify(0, "STOPPING=1");
  for (;; std::this_thread::sleep_for(2s)) {
    try {
      for (const DiskRecord& each : list_disks()) {
        if (each.name == disk.name) detach_disk(each, false);
      }
      return died && !interrupted() ? 1 : 0;
    } catch (const Error& error) {
      if (!disk.server.alive()) throw;
      log::warn("{}; trying again", error.what());
    }
  }
}

int attach(const Arguments& arguments) {
  const std::vector<std::string> ways{"auto", "nbd", "ublk", "loop"};
  const std::string& via =
      ways[arguments
               .parsed("--via", [&](const std::string& text) { return parse_choice(text, ways); })
               .value_or(0)];
  const std::string name = arguments.get("--name");
  for (const DiskRecord& old : list_disks()) {
    if (old.name == name && !old.server.alive()) detach_disk(old, false);
  }
  catch_interrupts();
  const DiskRecord disk = attach_disk(arguments.words, via, name);
  fmt::print("{}\n", disk.device);
  std::fflush(stdout);
  return arguments.has("--foreground") ? stay_until_stopped(disk) : 0;
}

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

void add_attach_commands(Commands& commands) {
  commands.push_back(
      {"attach",
       "SETTINGS",
       "Make a block device, and print its path.",
       {{"--via", "WAY", "auto, nbd, ublk or loop. auto takes ublk, else nbd, else loop."},
        {"--name", "NAME", "The disk's name; /run/lull/NAME/disk links to its device."},
        {"--foreground", "", "Stay, and detach on SIGTERM. For systemd."}},
       attach});
  commands.push_back({"detach",
                      "DISK",
                      "Drain a disk and remove its device.",
                      {{"--force", "", "Drop the data that cannot be written."}},
                      [](const Arguments& arguments) {
                        detach_disk(find_disk(arguments.words[0]), arguments.has("--force"));
                        return 0;
                      }});
  commands.push_back({"list", "", "List the disks.", {}, list});
}

}  // namespace lull
