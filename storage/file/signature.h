#pragma once

#include <string>
#include <vector>

#include "common/bytes.h"

// What a file or device holds, as libblkid sees it. A descriptor must be open without O_DIRECT.
namespace lull {

struct Volume {
  std::string type;         // "ext4", "crypto_LUKS", "LVM2_member"...; empty if none is found.
  bool opaque = false;      // RAID, LVM or encryption, which hides the filesystems within it.
  uint32_t block_size = 0;  // The smallest unit in which a filesystem does I/O; 0 if not known.
};
Volume find_volume(int fd, ByteRange bytes);

struct PartitionTable {
  struct Entry {
    int number = 0;
    ByteRange bytes;
    bool extended = false;  // It only holds other partitions.
  };

  std::string type;  // "gpt", "dos"...; empty if none is found.
  std::vector<Entry> entries;
};
// A GPT or MBR, as a kernel would read it from a disk with sectors of this size.
PartitionTable find_partition_table(int fd, uint32_t sector_size);

// For a message: "an ext4 filesystem", "a gpt partition table", "a linux_raid_member signature".
// Empty if it holds nothing that libblkid knows. Throws Error if it cannot be read.
std::string signature(const std::string& path);

}  // namespace lull
