#include "daemon/attachment.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <mntent.h>
#include <sys/mount.h>

#include <csignal>
#include <filesystem>
#include <future>
#include <nlohmann/json.hpp>

#include "common/error.h"
#include "common/files.h"
#include "common/log.h"
#include "common/settings.h"
#include "common/text.h"
#include "common/units.h"
#include "daemon/nbd_server.h"
#include "daemon/progress_line.h"
#include "daemon/ublk_control.h"
#include "host/control_protocol.h"

namespace lull {
namespace {

bool has_driver(const char* module, const char* sign) {
  try {
    if (!std::filesystem::exists(sign)) run_program({"modprobe", module});
  } catch (const Error& error) {
    log::debug("{}", error.what());
  }
  return std::filesystem::exists(sign);
}

// Why this way to a device is closed, or nothing.
std::string obstacle(const std::string& via) {
  if (via == "ublk")
    return has_driver("ublk_drv", kUblkControlDevice) ? UblkControl::obstacle()
                                                      : "the kernel has no ublk driver";
  if (via == "nbd" && !has_driver("nbd", "/sys/module/nbd")) return "the kernel has no nbd driver";
  if (via == "loop" &&
      !(has_driver("fuse", "/dev/fuse") && has_driver("loop", "/dev/loop-control")))
    return "the kernel has no FUSE or no loop devices";
  for (const char* program : via == "nbd" ? std::vector{"nbdkit", "nbd-client"}
                                          : std::vector{"nbdkit", "nbdfuse", "losetup"}) {
    if (find_program(program).empty()) return std::string(program) + " is not installed";
  }
  return {};
}

std::string choose_via(const std::string& wish) {
  if (geteuid() != 0) throw Error("attaching a device needs root; lull serve does not");
  std::vector<std::string> reasons;
  for (const char* via : {"ublk", "nbd", "loop"}) {
    if (wish != "auto" && wish != via) continue;
    const std::string reason = obstacle(via);
    if (reason.empty()) return via;
    reasons.push_back(fmt::format("{}: {}", via, reason));
  }
  throw Error("cannot make a block device; " + join(reasons, "; "));
}

std::string await_device(const std::string& device) {
  const std::string size =
      "/sys/block/" + std::filesystem::path(device).filename().string() + "/size";
  for (int tries = 0; !std::filesystem::exists(device) ||
                      to_unsigned(trim(read_small_file(size))).value_or(0) == 0;
       ++tries) {
    if (tries == 1000) throw Error(device + " did not appear, or is smaller than a sector");
    std::this_thread::sleep_for(10ms);
  }
  return device;
}

// Given no device, nbd-client lets the kernel pick a free one. With several connections the kernel
// drops one that times out, so the time-out is a week.
void connect_nbd(DiskRecord& disk) {
  const std::string output = run_program({"nbd-client", "-unix", disk.path("nbd"), "-N", "disk",
                                          "-b", "512", "-C", "2", "-t", "604800"});
  const size_t start = output.rfind("/dev/nbd");
  if (start == output.npos) throw Error("nbd-client named no device: " + output);
  disk.device = output.substr(start, output.find_first_not_of("0123456789", start + 8) - start);
  // Each of nbdkit's threads keeps a buffer as large as its largest request, in locked memory.
  write_file("/sys/block/" + disk.device.substr(5) + "/queue/max_sectors_kb", "128");
}

void connect_loop(DiskRecord& disk, bool read_only) {
  std::filesystem::create_directory(disk.path("fuse"));
  std::vector<std::string> words{
      "nbdfuse",       "-C", "4", "-P", disk.path("fuse.pid"), disk.path("fuse/disk"), "--unix",
      disk.path("nbd")};
  if (read_only) words.insert(words.begin() + 1, "-r");
  Child fuse(words, {.log = disk.path("log"), .outlives_us = true});
  await_text_in(disk.path("fuse.pid"), fuse, disk.path("log"));
  disk.fuse = ProcessId::of(fuse.pid());
  fuse.release();
  words = {"losetup", "--find", "--show", "--direct-io=on", disk.path("fuse/disk")};
  if (read_only) words.emplace_back("--read-only");
  disk.device = split(run_program(words), '\n').back();
}

void start_server(DiskRecord& disk, const std::vector<std::string>& settings) {
  const Child::Options options{.log = disk.path("log"), .outlives_us = true};
  std::unique_ptr<Child> server;
  if (disk.via == "ublk") {
    std::vector<std::string> words{own_program(), "ublk-server", "--device-file",
                                   disk.path("device"), "--"};
    words.insert(words.end(), settings.begin(), settings.end());
    server = std::make_unique<Child>(words, options);
    disk.device = await_text_in(disk.path("device"), *server, options.log);
    disk.server = ProcessId::of(server->pid());
  } else {
    // The kernel's nbd driver keeps up to 128 requests in flight on a connection.
    const ServerOptions nbdkit{.settings = settings,
                               .folder = disk.path(),
                               .socket = disk.path("nbd"),
                               .threads = disk.via == "nbd" ? 128U : 32U,
                               .child = options};
    server = start_nbd_server(nbdkit);
    disk.server = ProcessId::of(std::stoi(read_small_file(nbdkit.pid_file())));
  }
  server->release();
}

// Whether the device is still this disk's: after a crash its number may have gone to another.
bool owns_device(const DiskRecord& disk) {
  const std::string sys = "/sys/block/" + std::filesystem::path(disk.device).filename().string();
  if (disk.device.empty()) return false;
  if (disk.via == "loop")
    return read_small_file(sys + "/loop/backing_file").find(disk.name + "/fuse/disk") !=
           std::string::npos;
  if (disk.via == "ublk")
    return UblkControl().server_of(ublk_id(disk.device)).value_or(0) == disk.server.pid ||
           !std::filesystem::exists(sys);
  return std::filesystem::exists(sys + "/pid") &&
         std::ranges::none_of(list_disks(), [&](const DiskRecord& other) {
           return other.device == disk.device && other.name != disk.name && other.server.alive();
         });
}

void remove_device(DiskRecord& disk) {
  if (disk.via != "ublk" && owns_device(disk))
    run_program({disk.via == "nbd" ? "nbd-client" : "losetup", "-d", disk.device});
  if (disk.via == "ublk") return;  // Its server does that as it stops.
  if (disk.via == "loop") {
    // The loop device lets go of its file a moment after it has gone.
    for (int tries = 0;
         umount2(disk.path("fuse").c_str(), tries < 300 ? 0 : MNT_DETACH) != 0 && errno == EBUSY;
         ++tries) {
      std::this_thread::sleep_for(10ms);
    }
    if (!disk.fuse.end(0, 2s)) disk.fuse.end(SIGKILL);
  }
  disk.device.clear();
  disk.save();
}

void end_server(const DiskRecord& disk, int signal) {
  disk.server.end(signal);
  if (disk.via == "ublk" && owns_device(disk)) UblkControl().remove(ublk_id(disk.device));
  disk.forget();
}

// Holds the device exclusively, which fails while anything is mounted on it or built from it, and
// sends down what the kernel has cached for it. Returns 0 or the errno value of that.
int sync_unused_device(const DiskRecord& disk) {
  if (!owns_device(disk)) return 0;
  const UniqueFd fd(open(disk.device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  if (!fd && errno == EBUSY) {
    const auto mounts = mount_points_of(disk.device);
    throw Error(disk.device +
                (mounts.empty() ? " is in use"
                                : " is mounted on " + join(mounts, ", ") + "; unmount it first"));
  }
  return !fd || fsync(fd.get()) == 0 ? 0 : errno;
}

}  // namespace

std::vector<std::string> mount_points_of(const std::string& device) {
  std::vector<std::string> points;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/self/mounts", "r"), endmntent);
  while (const mntent* entry = table ? getmntent(table.get()) : nullptr) {
    const std::string source = entry->mnt_fsname;
    if (same_file(source, device) || source.starts_with(device + "p"))
      points.insert(points.begin(), entry->mnt_dir);
  }
  return points;
}

void drain_with_progress(const std::string& control) {
  const auto dirty = [&]() -> uint64_t {
    return ask_control(control, "status")["cache"]["dirty_bytes"];
  };
  const uint64_t total = dirty();
  const TimePoint start = std::chrono::steady_clock::now();
  auto drain = std::async(std::launch::async, [&] { ask_control(control, "drain"); });
  for (ProgressLine progress; drain.wait_for(200ms) != std::future_status::ready;) {
    const uint64_t left = dirty();
    const double done =
        left < total ? 1 - static_cast<double>(left) / static_cast<double>(total) : 0;
    const double elapsed = to_seconds(std::chrono::steady_clock::now() - start);
    progress.show(
        done,
        "draining: " + format_size(left) + " left" +
            (done > 0 ? ", about " + format_duration(from_seconds(elapsed * (1 - done) / done))
                      : ""));
  }
  drain.get();
}

DiskRecord attach_disk(std::vector<std::string> settings, const std::string& via,
                       const std::string& name) {
  DiskRecord disk = register_disk(name, settings);
  const ProcessId self = disk.server;
  try {
    disk.via = choose_via(via);
    start_server(disk, settings);
    disk.save();
    if (disk.via == "nbd") connect_nbd(disk);
    if (disk.via == "loop") connect_loop(disk, parse_settings(settings).read_only);
    disk.save();
    std::filesystem::create_symlink(await_device(disk.device), disk.path("disk"));
    for (const std::string& line : split(read_small_file(disk.path("log")), '\n')) {
      if (line.starts_with("lull:")) fmt::print(stderr, "{}\n", line);
    }
    return disk;
  } catch (...) {
    if (disk.server.pid == self.pid) disk.server = {};
    remove_device(disk);
    end_server(disk, SIGTERM);
    throw;
  }
}

void detach_disk(DiskRecord disk, bool force) {
  if (disk.via == "serve") throw Error(disk.name + " has no device; stop its lull serve instead");
  int signal = SIGTERM;
  const auto drain = [&] {
    try {
      if (signal == SIGTERM) drain_with_progress(disk.control);
    } catch (const Error& error) {
      if (!force)
        throw Error(std::string(error.what()) + "; the disk is kept, and --force drops that data");
      log::warn("dropping data: {}", error.what());
      signal = SIGKILL;
    }
  };
  const bool alive = disk.server.alive();
  if (!alive) log::warn("the server of {} had died; what was not flushed may be lost", disk.name);
  if (!mount_points_of(disk.device).empty()) sync_unused_device(disk);
  if (alive) drain();
  // Whatever waits for a server that cannot write would keep the device from going.
  if (signal == SIGKILL) disk.server.end(signal);
  const int error = sync_unused_device(disk);
  if (disk.server.alive()) drain();
  if (error != 0 && alive && !force)
    throw Error("cannot sync " + disk.device + ": " + errno_text(error));
  remove_device(disk);
  if (disk.server.alive()) drain();
  end_server(disk, signal);
}

}  // namespace lull
