#include "daemon/device/device_partitions.h"

#include <linux/blkpg.h>
#include <sys/ioctl.h>

#include "common/error.h"
#include "common/log.h"
#include "storage/file/claim/kernel_devices.h"
#include "storage/file/signature.h"

namespace lull {
namespace {

// Returns 0 or an errno value.
int change_partition(const UniqueFd& fd, int operation, int number, ByteRange bytes = {}) {
  blkpg_partition partition{.start = static_cast<long long>(bytes.offset),
                            .length = static_cast<long long>(bytes.length),
                            .pno = number};
  blkpg_ioctl_arg argument{.op = operation, .datalen = sizeof(partition), .data = &partition};
  return ioctl(fd.get(), BLKPG, &argument) == 0 ? 0 : errno;
}

}  // namespace

void show_partitions(const UniqueFd& fd, const std::string& device, uint32_t sector_bytes) {
  if (!fd || !partitions_of(device_at(device)).empty()) return;
  for (const auto& entry : find_partition_table(fd.get(), sector_bytes).entries) {
    if (entry.extended) continue;
    const int error = change_partition(fd, BLKPG_ADD_PARTITION, entry.number, entry.bytes);
    // With EBUSY, udev or the kernel has just added it.
    if (error != 0 && error != EBUSY)
      log::warn("cannot show partition {} of {}: {}", entry.number, device, errno_text(error));
  }
}

void remove_partitions(const UniqueFd& fd, const std::string& device) {
  if (!fd) return;
  for (const Partition& partition : partitions_of(device_at(device))) {
    const int error = change_partition(fd, BLKPG_DEL_PARTITION, partition.number);
    if (error != 0 && error != ENXIO)
      log::warn("cannot remove {}: {}", partition.path, errno_text(error));
  }
}

}  // namespace lull
