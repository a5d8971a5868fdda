#include "devmodel/measure/scratch_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <filesystem>

#include "common/error.h"
#include "storage/file/claim/kernel_devices.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

void check_room(const std::string& folder, uint64_t size) {
  // Others may need room meanwhile.
  if (const uint64_t free = std::filesystem::space(folder).available; size > free / 10 * 9) {
    throw Error(
        fmt::format("{} has {} free, which is too little for a scratch file of {}; give a "
                    "smaller --scratch-size",
                    folder, format_size(free), format_size(size)));
  }
}

}  // namespace

ScratchFile::ScratchFile(const std::string& folder, uint64_t size) {
  check_room(folder, size);
  // The name is not used again, since whoever may write to the folder could point it elsewhere.
  std::string path = folder + "/lull-measure-XXXXXX";
  fd_.reset(open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (!fd_) {
    fd_.reset(mkostemp(path.data(), O_CLOEXEC));
    if (!fd_) throw_errno("cannot create a scratch file in " + folder);
    if (unlink(path.c_str()) != 0) throw_errno("cannot remove the empty file " + path);
  }
  if (fcntl(fd(), F_SETFL, O_DIRECT) != 0)
    throw Error(folder + " refuses O_DIRECT, so only the page cache would be measured");
  // This helps it to lie in one piece. Where it fails, the file grows as it is written.
  fallocate(fd(), 0, 0, static_cast<off_t>(size));
}

std::optional<std::string> ScratchFile::locate() {
  constexpr uint32_t kMostExtents = 16384;
  std::vector<uint64_t> buffer((sizeof(fiemap) + kMostExtents * sizeof(fiemap_extent)) / 8);
  auto& map = *reinterpret_cast<fiemap*>(buffer.data());
  map.fm_length = FIEMAP_MAX_OFFSET;
  map.fm_extent_count = kMostExtents;
  if (ioctl(fd(), FS_IOC_FIEMAP, &map) != 0) return std::nullopt;
  for (const fiemap_extent& extent : std::span(&map.fm_extents[0], map.fm_mapped_extents))
    extents_[extent.fe_logical] = extent.fe_physical;

  for (const std::string& line :
       split(device_attribute(device_under("/proc/self/fd/" + std::to_string(fd())), "uevent"),
             '\n')) {
    if (line.starts_with("DEVNAME=") && extents_.contains(0))
      return "/dev/" + line.substr(line.find('=') + 1);
  }
  return std::nullopt;
}

uint64_t ScratchFile::on_device(uint64_t offset) const {
  const auto& [in_file, on_device] = *--extents_.upper_bound(offset);
  return on_device + (offset - in_file);
}

}  // namespace lull
