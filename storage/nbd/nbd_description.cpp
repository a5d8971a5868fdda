#include "storage/nbd/nbd_description.h"

#include <algorithm>

#include "storage/nbd/nbd_probe.h"

namespace lull {
namespace {

// Linux has no larger logical sector on most machines.
constexpr uint32_t kLargestNbdSectorBytes = 4096;

}  // namespace

StorageInfo describe_export(NbdConnection& connection, const std::string& name, bool read_only,
                            bool probe_zeroing) {
  const NbdExport& offer = connection.offer();
  if (offer.size == 0 || offer.size > kPiB) throw Error(name + " is empty or larger than 1 PiB");
  const bool writable = !read_only && !offer.read_only;
  const NbdZeroSpeed zeroing =
      writable && probe_zeroing ? probe_zero_speed(connection, name) : NbdZeroSpeed::kUnknown;
  const bool may_zero_fast = offer.can_fast_zero && zeroing != NbdZeroSpeed::kSlow;
  const uint32_t block_size = std::max<uint32_t>(kSectorBytes, offer.minimum_block);
  return {.size = offer.size,
          .block_size = block_size,
          .sector_size = std::min(block_size, kLargestNbdSectorBytes),
          .read_only = !writable,
          .rotational = offer.rotational,
          .fast_zero = zeroing == NbdZeroSpeed::kFast,
          .can_discard = writable && (offer.can_trim || may_zero_fast),
          .can_flush = offer.can_flush,
          .name = name};
}

std::string lost_abilities(const StorageInfo& promised, const NbdExport& offer) {
  if (promised.read_only) return {};
  if (offer.read_only) return "read-only, so writes fail";
  if (promised.can_flush && !offer.can_flush) return "without flush, so flushes fail";
  if (promised.fast_zero && !offer.can_fast_zero)
    return "without fast zeroing, so zeroes and trims may cost as much as writes";
  if (promised.can_discard && !offer.can_trim && !offer.can_fast_zero)
    return "without trim, so trims free no space";
  return {};
}

}  // namespace lull
