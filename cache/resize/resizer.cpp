#include "cache/resize/resizer.h"

#include "common/error.h"

namespace lull {
namespace {

// Writers wait while this much is written: on a hard disk, half a second if it is scattered.
constexpr uint64_t kLastBacklogBytes = 256 * kKiB;

}  // namespace

void Resizer::begin(Change change) {
  LULL_CHECK(!change_);
  change_ = std::move(change);
  parts_.collector.collect();
  parts_.wakeup.notify();
}

uint64_t Resizer::backlog_bytes() const {
  return parts_.dirty.unwritten_bytes() + parts_.dirty.bytes(RangeKind::kLogged) +
         (parts_.storage.info().fast_zero ? 0 : parts_.dirty.unwritten_zero_bytes());
}

void Resizer::run() {
  if (!change_) return;
  const auto failure = attempt();
  if (!failure) return;
  parts_.handover.pause(false);
  parts_.wakeup.notify();
  const auto done = std::move(change_->done);
  change_.reset();
  done(*failure);
}

// Nothing if it is too early, and otherwise as Change::done.
std::optional<std::string> Resizer::attempt() {
  if (change_->needs_rest) {
    if (parts_.dirty.failed_ranges() > 0) return "write-back fails: " + parts_.write_back.trouble();
    // Writers that wait for the journal would never finish.
    if (parts_.recorder.error() != 0) return parts_.recorder.trouble();
    const uint64_t cache_bytes = uint64_t{parts_.tuning.pages} * parts_.geometry.page_bytes();
    if (!parts_.handover.paused() &&
        backlog_bytes() <= std::min(kLastBacklogBytes, cache_bytes / 8)) {
      parts_.handover.pause(true);
      parts_.wakeup.notify();
    }
    if (!parts_.handover.paused() || !parts_.handover.at_rest() || !parts_.log_fetcher.idle())
      return std::nullopt;
  }
  const ClientGate::Closure closure(parts_.gate);
  // A client may have made a range just before the pause.
  if (change_->needs_rest && parts_.collector.collect()) {
    parts_.wakeup.notify();
    return std::nullopt;
  }
  try {
    change_->apply();
    return "";
  } catch (const std::exception& error) {
    return error.what();
  }
}

}  // namespace lull
