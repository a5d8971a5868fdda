#pragma once

#include "cache/request.h"

namespace lull {

inline constexpr uint64_t kLargestLabRequest = 64 * kMiB;

// A request of a trace, as it is replayed.
struct TraceEvent {
  Duration time{};  // Since the first.
  ByteRange bytes;
  Op op = Op::kRead;
  bool fua = false;
  // It is sent only when the flush just before it is done, as a write with a preflush is.
  bool after_flush = false;
};

// The kernel reports each request several times on its way. Each device is replayed from the first
// of these stages that has any requests. Other formats have only the first.
enum class Stage : uint8_t { kQueued, kIssued, kCompleted, kInserted };
inline constexpr size_t kStages = 4;

// A request as a format gives it.
struct TraceRow {
  long double time_ns = 0;  // From any origin.
  std::string_view device;
  Op op = Op::kRead;
  ByteRange bytes;
  bool fua = false;
  bool preflush = false;
  bool after_flush = false;
  Stage stage = Stage::kQueued;
  bool requeued = false;  // It was issued, was turned away, and will be issued again.
};

}  // namespace lull
