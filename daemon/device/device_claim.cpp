#include "daemon/device/device_claim.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <filesystem>
#include <set>
#include <thread>

#include "common/error.h"
#include "common/system/files.h"
#include "common/time.h"
#include "storage/file/claim/kernel_devices.h"
#include "text/text.h"

namespace lull {
namespace {

// The nodes of a dead ublk server have gone, though they may still be open.
bool is_node_of(const std::string& device, const std::string& path) {
  return path == device || path == device + " (deleted)" || path.starts_with(device + "p");
}

// A process that has the device or a partition open, as "NODE is open in NAME (PID)", or nothing.
std::string process_using(const std::string& device) {
  namespace fs = std::filesystem;
  std::error_code gone;
  for (const auto& process : fs::directory_iterator("/proc", gone)) {
    const std::string pid = process.path().filename();
    if (!to_unsigned(pid)) continue;
    for (fs::directory_iterator fd(process.path() / "fd", gone); fd != fs::directory_iterator();
         fd.increment(gone)) {
      const std::string node = fs::read_symlink(*fd, gone);
      if (!is_node_of(device, node)) continue;
      return fmt::format("{} is open in {} ({})", node,
                         trim(read_small_file(process.path() / "comm")), pid);
    }
  }
  return {};
}

// A process in whose mount namespace the device or a partition is mounted, as a sentence, or
// nothing.
std::string process_mounting(const std::string& device) {
  std::set<std::string> namespaces;
  std::error_code gone;
  for (const auto& process : std::filesystem::directory_iterator("/proc", gone)) {
    const std::string pid = process.path().filename();
    if (!to_unsigned(pid) ||
        !namespaces.insert(std::filesystem::read_symlink(process.path() / "ns/mnt", gone)).second) {
      continue;
    }
    const auto points = mount_points_of(device, pid);
    if (points.empty()) continue;
    return fmt::format(
        "{0} is mounted on {1} in the mount namespace of {2} ({3}); end that process, or run:\n  "
        "nsenter --mount --target {3} umount {4}",
        device, join(points, ", "), trim(read_small_file(process.path() / "comm")), pid,
        shell_word(points[0]));
  }
  return {};
}

// Who uses the device or one of its partitions in a way that O_EXCL does not show, or nothing.
std::string user_of(const std::string& device) {
  for (const LoopDevice& loop : loop_devices()) {
    if (is_node_of(device, loop.backing_path))
      return fmt::format("{} is in use by {}", loop.backing_path, loop.path);
  }
  return process_using(device);
}

}  // namespace

UniqueFd claim_unused_device(const std::string& device) {
  // udev looks into a device for a moment whenever a writer closes it.
  std::string user;
  for (int tries = 0; tries < 20 && !(user = user_of(device)).empty(); ++tries)
    std::this_thread::sleep_for(100ms);
  UniqueFd fd(open(device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  const bool busy = !fd && errno == EBUSY;
  // A dead ublk device cannot be opened, and its removal would wait for the unmount.
  if (const auto mounts = mount_points_of(device); !fd && !mounts.empty())
    throw Error(device + " is mounted on " + join(mounts, ", ") + "; unmount it first");
  if (const auto above = devices_built_on(device); busy && !above.empty())
    throw Error(device + " is in use by " + join(above, ", ") + "; close that first");
  if (const std::string holder = fd ? "" : process_mounting(device); !holder.empty())
    throw Error(holder);
  if (busy) throw Error(device + " is in use");
  if (!user.empty()) throw Error(user);
  return fd;
}

}  // namespace lull
