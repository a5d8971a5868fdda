#include "storage/nbd/nbd_probe.h"

#include <algorithm>
#include <cstring>
#include <optional>

#include "common/bytes.h"

namespace lull {
namespace {

// The largest minimum block that the protocol allows, and qcow2's usual cluster. A server may
// refuse to zero less than one of its own units fast.
constexpr uint64_t kProbeBytes = 64 * kKiB;

struct HoleSearch {
  uint64_t end = 0;
  std::optional<uint64_t> found;
};

int note_zero_hole(void* context, const char* name, uint64_t offset, uint32_t* entries,
                   size_t count, int*) {
  constexpr uint32_t kZeroHole = LIBNBD_STATE_HOLE | LIBNBD_STATE_ZERO;
  HoleSearch& search = *static_cast<HoleSearch*>(context);
  if (std::strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) != 0) return 0;
  for (size_t i = 0; i + 1 < count; offset += entries[i], i += 2) {
    const uint64_t end = round_down(std::min(offset + entries[i], search.end), kProbeBytes);
    if ((entries[i + 1] & kZeroHole) == kZeroHole && end >= offset + kProbeBytes)
      search.found = end - kProbeBytes;
  }
  return 0;
}

// A map of the whole of a large export could take minutes, so this looks at its two ends.
std::optional<uint64_t> find_zero_hole(NbdConnection& connection, const std::string& name) {
  const NbdExport& offer = connection.offer();
  const uint64_t size = round_down(offer.size, kProbeBytes);
  const uint64_t length = round_down(std::min(size, offer.largest_range), kProbeBytes);
  if (!offer.can_map || length == 0) return std::nullopt;
  for (const uint64_t offset : {size - length, uint64_t{0}}) {
    HoleSearch search{.end = offset + length};
    const int64_t cookie = nbd_aio_block_status(connection.handle(), length, offset,
                                                {note_zero_hole, &search, nullptr}, {}, 0);
    if (connection.await_reply(cookie, "a map from " + name) != 0) break;
    if (search.found || offset == 0) return search.found;
  }
  return std::nullopt;
}

}  // namespace

NbdZeroSpeed probe_zero_speed(NbdConnection& connection, const std::string& name) {
  if (!connection.offer().can_fast_zero) return NbdZeroSpeed::kUnknown;
  const std::optional<uint64_t> hole = find_zero_hole(connection, name);
  if (!hole) return NbdZeroSpeed::kUnknown;
  const int error = connection.await_reply(
      nbd_aio_zero(connection.handle(), kProbeBytes, *hole, {}, LIBNBD_CMD_FLAG_FAST_ZERO),
      "a fast zero on " + name);
  if (error == 0) return NbdZeroSpeed::kFast;
  return error == ENOTSUP ? NbdZeroSpeed::kSlow : NbdZeroSpeed::kUnknown;
}

}  // namespace lull
