#include "host/unwritten_text.h"

#include <fmt/core.h>

#include "text/units.h"

namespace lull {

std::string describe_places(const std::vector<ByteRange>& ranges) {
  constexpr size_t kMostListed = 8;
  std::string places = "offset+length ";
  for (size_t i = 0; i < std::min(ranges.size(), kMostListed); ++i)
    places += fmt::format("{}{}+{}", i > 0 ? ", " : "", ranges[i].offset, ranges[i].length);
  if (ranges.size() > kMostListed)
    places +=
        fmt::format(" and {} more, up to {}", ranges.size() - kMostListed, ranges.back().end());
  return places;
}

std::string describe_unwritten(const std::vector<ByteRange>& ranges) {
  uint64_t bytes = 0;
  for (const ByteRange range : ranges) bytes += range.length;
  return fmt::format("{} ({} bytes) is unwritten, at {}", format_size(bytes), bytes,
                     describe_places(ranges));
}

std::string describe_stuck(const Replay& replay) {
  std::vector<ByteRange> ranges;
  for (const Journal::Piece& piece : replay.stuck) {
    if (ranges.empty() || ranges.back().end() != piece.offset) ranges.push_back({piece.offset, 0});
    ranges.back().length += piece.data.size();
  }
  return fmt::format("the storage refuses part of the journal ({}): {}", errno_text(replay.error),
                     describe_unwritten(ranges));
}

}  // namespace lull
