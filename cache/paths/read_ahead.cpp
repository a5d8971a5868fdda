#include "cache/paths/read_ahead.h"

namespace lull {

ReadAhead::Advice ReadAhead::on_read(ByteRange read) {
  const uint64_t read_end = geometry_.page_at(read.end() - 1).end();
  ++reads_;
  auto* stream = std::ranges::find_if(streams_, [&](const ReadStream& each) {
    return read.offset > each.last_read && read.offset <= each.end;
  });
  if (stream == streams_.end()) {
    stream = std::ranges::min_element(streams_, {}, &ReadStream::used);
    *stream = {read.offset, read.offset, read.offset, read_end, reads_};
    if (read.offset != 0) return {};
  }
  // A stream that has proved itself outlives a good many random reads.
  stream->used = reads_ + 16 * streams_.size();
  stream->last_read = read.offset;
  stream->end = std::max(stream->end, read_end);
  Advice advice{.in_stream = true, .scan = read_end - stream->start > tuning_.free_behind_after};
  if (read_end <= stream->cluster) return advice;

  // Two reads that merely happen to adjoin should cost little, so `auto` starts small.
  const uint64_t ramp =
      round_up(std::max(2 * (stream->end - stream->start), 32 * kKiB), geometry_.page_bytes());
  const uint64_t length =
      tuning_.read_ahead_ramps ? std::min(tuning_.read_ahead, ramp) : tuning_.read_ahead;
  advice.ahead = {stream->end, std::min(length, geometry_.disk_bytes() - stream->end)};
  stream->cluster = stream->end;
  stream->end = advice.ahead.end();
  return advice;
}

}  // namespace lull
