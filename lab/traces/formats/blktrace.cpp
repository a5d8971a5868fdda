// The binary files of blktrace: records of struct blk_io_trace, in the byte order of the machine
// that was traced, each followed by a payload.

#include <fmt/core.h>
#include <linux/blktrace_api.h>

#include <algorithm>

#include "common/error.h"
#include "lab/traces/formats/formats.h"

namespace lull {
namespace {

// Where a version has the fields that have moved.
struct BlktraceLayout {
  size_t bytes;
  size_t action;
  size_t action_bytes;
  size_t device;
  size_t payload_length;
};
constexpr BlktraceLayout kBlktraceVersion7{48, 28, 4, 36, 46};
constexpr BlktraceLayout kBlktraceVersion8{64, 32, 8, 40, 50};
constexpr uint64_t kZoneCategories = uint64_t{0x3f} << 16;
constexpr uint64_t kZoneAppendCategory = uint64_t{1} << 16;
constexpr uint64_t kZeroesCategory = uint64_t{1} << 22;

struct BlktraceRecord {
  std::string_view bytes;
  bool big_endian = false;

  uint64_t number(size_t offset, size_t size) const {
    uint64_t value = 0;
    for (size_t i = 0; i < size; ++i)
      value = value << 8 | static_cast<uint8_t>(bytes[offset + (big_endian ? i : size - 1 - i)]);
    return value;
  }
  bool has_magic() const {
    return bytes.size() >= 4 && (number(0, 4) & ~uint64_t{0xff}) == BLK_IO_TRACE_MAGIC;
  }
  uint64_t version() const { return number(0, 4) & 0xff; }
};

void add_blktrace_record(const BlktraceRecord& record, const BlktraceLayout& layout,
                         TraceSink& sink) {
  const uint64_t action = record.number(layout.action, layout.action_bytes);
  const auto is = [&](uint64_t category) { return (action >> BLK_TC_SHIFT & category) != 0; };
  if (is(BLK_TC_NOTIFY)) return sink.skip("names of processes and messages", 1);
  TraceRow row{static_cast<long double>(record.number(8, 8))};
  switch (action & 0xff) {
    case __BLK_TA_QUEUE:
      break;
    case __BLK_TA_REQUEUE:
      row.requeued = true;
      [[fallthrough]];
    case __BLK_TA_ISSUE:
      row.stage = Stage::kIssued;
      break;
    case __BLK_TA_COMPLETE:
      row.stage = Stage::kCompleted;
      break;
    case __BLK_TA_INSERT:
      row.stage = Stage::kInserted;
      break;
    default:
      return sink.skip("events of other stages", 1);
  }
  if (is(BLK_TC_PC) || is(kZoneCategories & ~kZoneAppendCategory))
    return sink.skip("events of commands that neither read nor write");
  // The kernel's own numbering, with 20 bits for the minor.
  const uint64_t device = record.number(layout.device, 4);
  const std::string id = fmt::format("{},{}", device >> 20, device & 0xfffff);
  row.device = id;
  row.op = is(BLK_TC_DISCARD)    ? Op::kTrim
           : is(kZeroesCategory) ? Op::kZero
           : is(BLK_TC_WRITE)    ? Op::kWrite
                                 : Op::kRead;
  row.bytes = sink.bytes(record.number(16, 8), kSectorBytes, record.number(24, 4), 1);
  row.preflush = is(BLK_TC_FLUSH);
  row.fua = is(BLK_TC_FUA);
  record.version() == 7 ? sink.add_from_kernel(row) : sink.add(row);
}

}  // namespace

bool read_blktrace(ByteSource& bytes, TraceSink& sink) {
  BlktraceRecord record{bytes.peek(4)};
  record.big_endian = !record.has_magic();
  // Text may begin with the same three letters.
  if (!record.has_magic() || record.version() >= '\t') return false;
  uint64_t offset = 0;
  const auto place = [&] { return fmt::format("{}, byte {}", bytes.name(), offset); };
  sink.begin("blktrace", bytes.name(), place);

  // Longer than any record with its payload.
  std::string block(128 * kKiB, 0);
  std::string_view rest;
  const auto take = [&](size_t size) {
    if (rest.size() < size) {
      const size_t kept = std::ranges::copy(rest, block.begin()).out - block.begin();
      rest = {block.data(), kept + bytes.read(std::span(block).subspan(kept))};
    }
    if (!rest.empty() && rest.size() < size) throw Error(place() + ": the last event is truncated");
    return record.bytes = rest.substr(0, size);
  };
  while (!take(4).empty()) {
    if (!record.has_magic())
      throw Error(place() + ": the file is damaged, for no event begins here");
    if (record.version() != 7 && record.version() != 8) {
      throw Error(fmt::format("{}: this is version {} of blktrace's format, and lull reads 7 and 8",
                              place(), record.version()));
    }
    const BlktraceLayout& layout = record.version() == 7 ? kBlktraceVersion7 : kBlktraceVersion8;
    take(layout.bytes);
    take(layout.bytes + record.number(layout.payload_length, 2));
    add_blktrace_record(record, layout, sink);
    rest.remove_prefix(record.bytes.size());
    offset += record.bytes.size();
  }
  return true;
}

}  // namespace lull
