#include "storage/file/signature.h"

#include <blkid.h>
#include <fmt/core.h>

#include <array>
#include <memory>

#include "common/error.h"
#include "common/system/files.h"
#include "text/text.h"

namespace lull {
namespace {

class BlkidProbe {
 public:
  // An empty range stands for all of it.
  explicit BlkidProbe(int fd, ByteRange bytes = {}) : probe_(blkid_new_probe(), blkid_free_probe) {
    if (!probe_) throw std::bad_alloc();
    usable_ = blkid_probe_set_device(get(), fd, static_cast<blkid_loff_t>(bytes.offset),
                                     static_cast<blkid_loff_t>(bytes.length)) == 0;
    blkid_probe_set_superblocks_flags(get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE);
  }

  blkid_probe get() const { return probe_.get(); }
  bool usable() const { return usable_; }
  // False if it could not read.
  bool run() const { return usable_ && blkid_do_fullprobe(get()) >= 0; }
  std::string value(const char* name) const {
    const char* text = nullptr;
    return blkid_probe_lookup_value(get(), name, &text, nullptr) == 0 ? text : "";
  }

 private:
  std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe_;
  bool usable_ = false;
};

std::string with_article(const std::string& type, const char* noun) {
  const bool vowel = std::string_view("aeiox").find(type[0]) != std::string_view::npos;
  return fmt::format("{} {} {}", vowel ? "an" : "a", type, noun);
}

}  // namespace

Volume find_volume(int fd, ByteRange bytes) {
  const BlkidProbe probe(fd, bytes);
  if (!probe.run()) return {};
  const std::string usage = probe.value("USAGE");
  return {.type = probe.value("TYPE"),
          .opaque = usage == "raid" || usage == "crypto",
          .block_size = static_cast<uint32_t>(to_unsigned(probe.value("BLOCK_SIZE")).value_or(0))};
}

PartitionTable find_partition_table(int fd, uint32_t sector_size) {
  const BlkidProbe probe(fd);
  if (!probe.usable()) return {};
  blkid_probe_set_sectorsize(probe.get(), sector_size);
  std::array<std::string, 2> types{"gpt", "dos"};
  std::array<char*, 3> names{types[0].data(), types[1].data(), nullptr};
  blkid_probe_filter_partitions_type(probe.get(), BLKID_FLTR_ONLYIN, names.data());
  blkid_partlist list = blkid_probe_get_partitions(probe.get());
  blkid_parttable found = list != nullptr ? blkid_partlist_get_table(list) : nullptr;
  if (found == nullptr) return {};
  PartitionTable table{.type = blkid_parttable_get_type(found)};
  for (int index = 0; index < blkid_partlist_numof_partitions(list); ++index) {
    blkid_partition entry = blkid_partlist_get_partition(list, index);
    // libblkid counts in units of 512 bytes, whatever the sector.
    table.entries.push_back(
        {.number = blkid_partition_get_partno(entry),
         .bytes = {static_cast<uint64_t>(blkid_partition_get_start(entry)) * kSectorBytes,
                   static_cast<uint64_t>(blkid_partition_get_size(entry)) * kSectorBytes},
         .extended = blkid_partition_is_extended(entry) != 0});
  }
  return table;
}

std::string signature(const std::string& path) {
  const UniqueFd fd = open_for_reading(path);
  if (lseek(fd.get(), 0, SEEK_END) == 0) return {};
  const BlkidProbe probe(fd.get());
  blkid_probe_enable_partitions(probe.get(), 1);
  if (!probe.run()) throw_errno("cannot find out what " + path + " holds");
  if (const std::string type = probe.value("TYPE"); !type.empty())
    return with_article(type, probe.value("USAGE") == "filesystem" ? "filesystem" : "signature");
  const std::string table = probe.value("PTTYPE");
  // All that shows of a GPT for another sector size is its protective MBR.
  return table.empty() ? table : with_article(table == "PMBR" ? "gpt" : table, "partition table");
}

}  // namespace lull
