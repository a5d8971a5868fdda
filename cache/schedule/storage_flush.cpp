#include "cache/schedule/storage_flush.h"

namespace lull {
namespace {

// Nobody has to ask for a storage flush, but one should serve many writes. Written data waits this
// long for it, or this part of max-age if that is less.
constexpr Duration kLongestLinger = 500ms;
constexpr int kLingersPerMaxAge = 8;

}  // namespace

bool StorageFlush::needed() const {
  return parts_.write_back.can_flush() &&
         (parts_.flush_rule.needs_storage_flush() || parts_.fua_path.needs_storage_flush() ||
          parts_.dirty.push_needs_flush() || parts_.dirty.barrier_reached() || starved_ ||
          frees_memory());
}

// Pages are free only once they are durable. A policy that picks slows writers long before memory
// is short, unless a journal has let them get ahead.
bool StorageFlush::frees_memory() const {
  const bool picks = parts_.backlog.policy().dispatcher() != nullptr;
  const bool writers_wait = parts_.throttle.writers_wait();
  const uint64_t written = parts_.dirty.written_ranges();
  const uint32_t limit = parts_.quota.limit();
  const bool crowded = (writers_wait && (!picks || parts_.tuning.has_journal)) ||
                       (parts_.logged.any() && written > limit / 8) ||
                       parts_.quota.used() > limit / 8 * 7;
  if (crowded && written > limit / 16) return true;
  return writers_wait && !picks && parts_.queue.ranges_waiting() == 0 &&
         parts_.write_back.writes_under_way() == 0;
}

TimePoint StorageFlush::due(TimePoint now) const {
  if (!parts_.write_back.can_flush()) return kNever;
  if (needed()) return now;
  return parts_.dirty.first_written_at() +
         std::min(kLongestLinger, parts_.tuning.max_age / kLingersPerMaxAge);
}

void StorageFlush::start() {
  LULL_CHECK(parts_.write_back.can_flush());
  parts_.fua_path.flush_started();
  parts_.write_back.flush();
}

}  // namespace lull
