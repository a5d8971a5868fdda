#include "cache/paths/read_around.h"

#include <utility>

namespace lull {
namespace {

// From a miss to the piece that shows what chance alone does: 16 MiB, which is beyond most files.
constexpr uint64_t kPiecesToControl = 64;
// Enough to count a repeat in a hundred several times over.
constexpr double kRememberedMisses = 1024;
constexpr double kFade = 1 - 1 / kRememberedMisses;
// Evenly spread reads repeat more often than this where their area fits the cache.
constexpr double kRepeatsOfAreaThatFits = 0.25;

}  // namespace

ByteRange ReadAround::widen(ByteRange read) {
  const uint64_t length = tuning_.read_around;
  if (length == 0) return read;
  const uint64_t piece = read.offset / length;
  const uint64_t end = std::min((piece + 1) * length, geometry_.disk_bytes());
  if (read.end() > end) return read;
  // Few enough that, if all were fetched, they would still be there for the third read.
  missed_.resize(1 + uint64_t{tuning_.pages} * geometry_.page_bytes() / length / 2);

  const uint64_t control = piece ^ kPiecesToControl;
  const bool coincidence = slot_of(control) == control + 1;
  const bool repeat = std::exchange(slot_of(piece), piece + 1) == piece + 1;
  misses_ = misses_ * kFade + 1;
  repeats_ = repeats_ * kFade + (repeat ? 1 : 0);
  coincidences_ = coincidences_ * kFade + (coincidence ? 1 : 0);
  if (!repeat || (repeats_are_chance() && pool_.full())) return read;
  slot_of(piece) = 0;
  return {piece * length, end - piece * length};
}

uint64_t& ReadAround::slot_of(uint64_t piece) {
  return missed_[scatter(piece) % missed_.size()];
}

// Reads that are spread evenly over more than the cache holds also meet now and then. Once it is
// full, what is fetched for them only pushes out pages that were as likely to be read.
bool ReadAround::repeats_are_chance() const {
  return repeats_ < 2 * coincidences_ && repeats_ < kRepeatsOfAreaThatFits * misses_;
}

}  // namespace lull
