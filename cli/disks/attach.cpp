#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <thread>

#include "cli/commands.h"
#include "cli/print/drain_display.h"
#include "common/error.h"
#include "common/log.h"
#include "daemon/attachment.h"
#include "daemon/route.h"
#include "daemon/server_process.h"
#include "daemon/system/systemd_units.h"
#include "daemon/system/udev_rules.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

std::vector<std::string> route_names() {
  std::vector<std::string> names;
  for (const Route* route : all_routes()) names.emplace_back(route->name());
  return names;
}

std::string via_help() {
  std::vector<std::string> names = route_names();
  const std::string preference = join(names, ", else ");
  const std::string last = names.back();
  names.pop_back();
  return fmt::format("auto, {} or {}. auto takes {}.", join(names, ", "), last, preference);
}

// As a service: gives up neither on a filesystem that is still mounted nor on unwritten data.
int stay_until_stopped(const DiskRecord& disk) {
  sd_notify(0, "READY=1");
  while (!interrupted() && disk.server.alive()) wait_for_signal(disk.server.pid);
  const bool died = !disk.server.alive() && !stopped_cleanly(disk);
  // A `lull detach` that has stopped the server is about to clear up.
  if (!died && !disk.server.alive()) std::this_thread::sleep_for(1s);
  sd_notify(0, "STOPPING=1");
  DrainDisplay display;
  for (;; std::this_thread::sleep_for(2s)) {
    try {
      for (const DiskRecord& each : list_disks()) {
        if (each.name == disk.name) detach_disk(each, false, display);
      }
      return died && !interrupted() ? 1 : 0;
    } catch (const Error& error) {
      if (!disk.server.alive()) throw;
      log::warn("{}; trying again", error.what());
    }
  }
}

int attach(const Arguments& arguments) {
  std::vector<std::string> ways = route_names();
  ways.insert(ways.begin(), "auto");
  const std::string& via =
      ways[arguments
               .parsed("--via", [&](const std::string& text) { return parse_choice(text, ways); })
               .value_or(0)];
  const std::string name = arguments.get("--name");
  DrainDisplay display;
  for (const DiskRecord& old : list_disks()) {
    if (old.name == name && !old.server.alive()) detach_disk(old, false, display);
  }
  catch_interrupts();
  const DiskRecord disk = attach_disk(arguments.words, via, name);
  print_server_messages(disk);
  give_server_its_own_unit(disk, arguments.has("--foreground"));
  drain_before_sleep(disk);
  add_udev_rules(disk);
  for (const DiskRecord& old : list_disks()) {
    if (old.storage == disk.storage && !old.server.alive()) log::warn("{}", advice_for_dead(old));
  }
  fmt::print("{}\n", disk.device);
  std::fflush(stdout);
  return arguments.has("--foreground") ? stay_until_stopped(disk) : 0;
}

}  // namespace

Command attach_command() {
  return {"attach",
          "SETTINGS",
          "Make a block device, and print its path. It needs root. The data is kept in the image "
          "or on the device that you name, or on the NBD server of uri=.",
          {{"--via", "WAY", via_help()},
           {"--name", "NAME",
            "The disk's name; NAME/disk in the runtime folder, /run/lull, links to its device."},
           {"--foreground", "", "Stay, and detach on SIGTERM. For systemd."}},
          attach,
          false,
          "lull attach disk.img size=10G               # a new image\n"
          "lull attach disk.img journal=disk.journal   # with quick flushes\n"
          "lull attach /dev/sdb cache-size=1G          # a whole disk"};
}

}  // namespace lull
