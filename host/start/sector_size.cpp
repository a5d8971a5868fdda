#include "host/start/sector_size.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include <array>
#include <set>
#include <tuple>

#include "common/log.h"
#include "common/system/mapping.h"
#include "common/system/unique_fd.h"
#include "storage/file/signature.h"

namespace lull {
namespace {

// The most common come first.
constexpr std::array<uint32_t, 4> kSectorSizes = {512, 4096, 2048, 1024};

// libblkid reads only from a descriptor, which an NBD server does not have. This is a sparse file
// in memory, of the storage's size, into which the places that matter are copied.
class StorageSample {
 public:
  explicit StorageSample(BlockingIo& storage)
      : storage_(storage), fd_(memfd_create("lull-sample", MFD_CLOEXEC)) {
    // Going over the limit of `ulimit -f` is a fatal signal.
    rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_FSIZE, &limit);
    size_ = std::min<uint64_t>(storage.info().size, limit.rlim_cur);
    if (!fd_ || ftruncate(fd_.get(), static_cast<off_t>(size_)) != 0)
      throw_errno("cannot look at what " + storage.info().name + " holds");
  }

  int fd() const { return fd_.get(); }
  uint64_t size() const { return size_; }

  void load_head_of(ByteRange bytes) { load({bytes.offset, kMarkBytes}); }
  // A GPT's second copy is there, and the mark of some RAID formats.
  void load_tail() { load({size_ - std::min(size_, kMarkBytes), kMarkBytes}); }

 private:
  // The furthest mark of a common format is that of btrfs, just past 64 KiB.
  static constexpr uint64_t kMarkBytes = 128 * kKiB;
  // A multiple of every storage's block size.
  static constexpr uint64_t kPieceBytes = 64 * kKiB;

  void load(ByteRange bytes) {
    for (uint64_t at = round_down(bytes.offset, kPieceBytes); at < std::min(bytes.end(), size_);
         at += kPieceBytes) {
      const ByteRange piece = intersection({at, kPieceBytes}, {0, storage_.info().size});
      if (!loaded_.insert(at).second) continue;
      if (const int error = storage_.attempt(IoOp::kRead, piece, buffer_.data())) {
        log::warn("cannot read {} at {} to choose its sector size: {}", storage_.info().name, at,
                  errno_text(error));
      } else if (pwrite(fd(), buffer_.data(), std::min(piece.length, size_ - at),
                        static_cast<off_t>(at)) < 0) {
        throw_errno("cannot look at what " + storage_.info().name + " holds");
      }
    }
  }

  BlockingIo& storage_;
  const UniqueFd fd_;
  const Mapping buffer_{kPieceBytes};
  uint64_t size_ = 0;
  std::set<uint64_t> loaded_;
};

// An MBR counts in sectors and does not say of what size. This is how well one size explains it.
struct MbrEvidence {
  int volumes = 0;           // Partitions that start with something known.
  bool fits = true;          // They all end within the disk.
  bool usual_start = false;  // The first starts where partitioning tools put it.

  auto weight() const { return std::tuple(volumes, fits, usual_start); }
};

MbrEvidence weigh_mbr(StorageSample& sample, uint32_t sector_size) {
  constexpr uint64_t kOldStartBytes = 63 * kSectorBytes;  // One track, before tools used 1 MiB.
  // The logical partitions come into view once the head of the extended one is there.
  for (const auto& entry : find_partition_table(sample.fd(), sector_size).entries)
    sample.load_head_of(entry.bytes);
  MbrEvidence evidence;
  for (const auto& entry : find_partition_table(sample.fd(), sector_size).entries) {
    sample.load_head_of(entry.bytes);
    const ByteRange within = intersection(entry.bytes, {0, sample.size()});
    evidence.fits &= within == entry.bytes;
    evidence.usual_start |= entry.bytes.offset == kMiB || entry.bytes.offset == kOldStartBytes;
    if (within.length > 0 && !find_volume(sample.fd(), within).type.empty()) ++evidence.volumes;
  }
  return evidence;
}

uint32_t sector_size_of_mbr(StorageSample& sample, uint32_t own) {
  uint32_t best = own;
  MbrEvidence most = weigh_mbr(sample, own);
  // Sectors of 512 bytes are given up only for volumes that appear with larger ones.
  if (own == kSectorBytes && most.volumes > 0) return own;
  for (const uint32_t size : kSectorSizes) {
    if (size == own) continue;
    const MbrEvidence evidence = weigh_mbr(sample, size);
    // Without a volume as proof, only a smaller and common size is believed.
    if (evidence.volumes == 0 ? size != kSectorBytes : !evidence.fits) continue;
    if (evidence.weight() > most.weight()) {
      best = size;
      most = evidence;
    }
  }
  return best;
}

// The sector size, and the name of what asks for it.
std::pair<uint32_t, std::string> sector_size_of_contents(BlockingIo& storage) {
  const uint32_t own = storage.info().sector_size;
  StorageSample sample(storage);
  sample.load_head_of({0, sample.size()});
  sample.load_tail();
  const PartitionTable table = find_partition_table(sample.fd(), own);
  if (table.type == "gpt") return {own, "GPT"};
  for (const uint32_t size : kSectorSizes) {
    if (find_partition_table(sample.fd(), size).type == "gpt") return {size, "GPT"};
  }
  if (!table.entries.empty()) return {sector_size_of_mbr(sample, own), "MBR"};
  // A filesystem works on any sectors up to its own unit. What is out of sight inside a volume may
  // have been made for 512 bytes, and works with them if it was not.
  const Volume volume = find_volume(sample.fd(), {0, sample.size()});
  const bool needs_less = volume.opaque || (volume.block_size != 0 && volume.block_size < own);
  return {needs_less ? kSectorBytes : own, volume.type};
}

}  // namespace

uint32_t choose_sector_size(BlockingIo& storage, const Settings& settings) {
  if (settings.sector_size) return *settings.sector_size;
  const StorageInfo& info = storage.info();
  if (settings.file.empty() && info.sector_size == kSectorBytes) return kSectorBytes;
  const auto [size, contents] = sector_size_of_contents(storage);
  if (size != info.sector_size) {
    // What is made anew on smaller sectors may not work on the bare storage.
    log::at(size < info.sector_size ? log::Level::kWarn : log::Level::kInfo,
            "{0} has sectors of {1} bytes, but is shown with {2} to suit its {3}; to format it "
            "anew, give sector-size={1}",
            info.name, info.sector_size, size, contents);
  }
  return size;
}

}  // namespace lull
