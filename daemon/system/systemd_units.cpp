#include "daemon/system/systemd_units.h"

#include <absl/strings/str_replace.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-daemon.h>

#include <filesystem>
#include <thread>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr const char* kSleepUnitName = "lull-sleep.service";
// Storage that cannot be written must not keep a laptop awake for ever.
constexpr const char* kSleepUnit = R"(# Made by lull attach.
[Unit]
Description=Drain the lull disks before sleep
Documentation=man:lull(1)
DefaultDependencies=no
Before=sleep.target
ConditionDirectoryNotEmpty=/run/lull

[Service]
Type=oneshot
ExecStart="{}" drain --all
TimeoutStartSec=2min
)";

// From another PID namespace, our process ids would name other processes to it.
bool runs_under_systemd() {
  std::error_code ignored;
  return sd_booted() > 0 && trim(read_small_file("/proc/1/comm")) == "systemd" &&
         std::filesystem::read_symlink("/proc/self", ignored) == std::to_string(getpid());
}

// Its path in systemd's tree of control groups.
std::string group_of(const std::string& process) {
  for (const std::string& line : split(read_small_file("/proc/" + process + "/cgroup"), '\n')) {
    if (line.starts_with("0::") || line.find(":name=systemd:") != line.npos)
      return line.substr(line.find('/'));
  }
  return {};
}

// The system service that this process belongs to, or nothing.
std::string own_service() {
  const std::string group = group_of("self");
  if (group.starts_with("/user.slice") || !group.ends_with(".service")) return {};
  return group.substr(group.rfind('/') + 1);
}

void check_bus(int result) {
  if (result < 0) throw Error(errno_text(-result));
}

void start_scope(const std::string& unit, const std::string& description, uint32_t server,
                 uint32_t parent, const std::string& stopped_after) {
  sd_bus* opened = nullptr;
  check_bus(sd_bus_new(&opened));
  const std::unique_ptr<sd_bus, decltype(&sd_bus_flush_close_unref)> bus(opened,
                                                                         sd_bus_flush_close_unref);
  // Root's direct line, as systemctl takes it, works without a D-Bus daemon.
  check_bus(sd_bus_set_address(opened, "unix:path=/run/systemd/private"));
  check_bus(sd_bus_start(opened));

  sd_bus_message* call = nullptr;
  check_bus(sd_bus_message_new_method_call(
      opened, &call, "org.freedesktop.systemd1", "/org/freedesktop/systemd1",
      "org.freedesktop.systemd1.Manager", "StartTransientUnit"));
  const std::unique_ptr<sd_bus_message, decltype(&sd_bus_message_unref)> message(
      call, sd_bus_message_unref);
  check_bus(sd_bus_message_append(call, "ss", unit.c_str(), "fail"));
  check_bus(sd_bus_message_open_container(call, 'a', "(sv)"));
  check_bus(sd_bus_message_append(call, "(sv)(sv)(sv)", "Description", "s", description.c_str(),
                                  "Slice", "s", "system.slice", "CollectMode", "s",
                                  "inactive-or-failed"));
  check_bus(sd_bus_message_append(call, "(sv)", "PIDs", "au", 2, server, parent));
  // So that `systemctl isolate` leaves it alone, as it does the mounts on it.
  check_bus(sd_bus_message_append(call, "(sv)", "IgnoreOnIsolate", "b", 1));
  if (!stopped_after.empty())
    check_bus(sd_bus_message_append(call, "(sv)", "Before", "as", 1, stopped_after.c_str()));
  check_bus(sd_bus_message_close_container(call));
  check_bus(sd_bus_message_append(call, "a(sa(sv))", 0));
  check_bus(sd_bus_call(opened, call, 0, nullptr, nullptr));
}

}  // namespace

void give_server_its_own_unit(const DiskRecord& disk, bool stays) {
  if (!runs_under_systemd()) return;
  const std::string service = own_service();
  if (stays && !service.empty()) return;
  const std::string server = std::to_string(disk.server.pid);
  const std::string unit = fmt::format("lull-{}-{}.scope", disk.name, server);
  try {
    // Its parent is the shell that notes how it ends. A service that has attached the disk may
    // detach it when it stops, so it stops first.
    const pid_t parent = disk.server.parent();
    const auto pid = static_cast<uint32_t>(disk.server.pid);
    start_scope(unit, "lull disk " + disk.name, pid, parent > 1 ? parent : pid, service);
    for (int tries = 0; !group_of(server).ends_with(unit); ++tries) {
      if (tries == 1000) throw Error("systemd has not started " + unit);
      std::this_thread::sleep_for(10ms);
    }
  } catch (const Error& error) {
    log::warn("cannot give the server a unit of its own ({}), so detach the disk before a suspend",
              error.what());
  }
}

void drain_before_sleep(const DiskRecord& disk) {
  if (!runs_under_systemd() || !disk.path().starts_with("/run/lull/")) return;
  const std::filesystem::path folder = "/run/systemd/system";
  const std::string text = fmt::format(
      kSleepUnit,
      absl::StrReplaceAll(own_program(), {{"\\", "\\\\"}, {"\"", "\\\""}, {"%", "%%"}}));
  try {
    const std::string old = read_small_file(folder / kSleepUnitName);
    if (old == text) return;
    std::error_code exists;
    std::filesystem::create_directory(folder / "sleep.target.wants", exists);
    std::filesystem::create_symlink(folder / kSleepUnitName,
                                    folder / "sleep.target.wants" / kSleepUnitName, exists);
    write_file(folder / kSleepUnitName, text);
    // systemd finds it by itself, unless it has loaded those units before.
    const std::string wants =
        run_program({"systemctl", "show", "--property=Wants", "sleep.target"});
    if (!old.empty() || wants.find(kSleepUnitName) == wants.npos)
      run_program({"systemctl", "daemon-reload"});
  } catch (const Error& error) {
    log::warn("disks are not drained before sleep: {}", error.what());
  }
}

}  // namespace lull
