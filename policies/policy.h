#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/time.h"
#include "policies/backlog.h"
#include "settings/settings.h"

namespace lull {

// A request that the storage has finished.
struct Completion {
  enum class Kind : uint8_t {
    kRead,
    kWrite,
    kZero,         // Or a discard. Its length hardly matters.
    kWrittenZero,  // On storage that cannot zero cheaply.
    kFlush,
  };

  Kind kind = Kind::kRead;
  ByteRange bytes;
  TimePoint started;  // When it left the disk queue for the storage.
  TimePoint finished;
  bool failed = false;
  bool urgent = false;     // A write or flush that is no part of write-back.
  bool for_patch = false;  // A read that is part of write-back.
};

class DispatchingPolicy;

// Decides what to write and when, by putting ranges into the disk queue. The engine then feeds the
// storage from that queue in its order. A policy does no I/O, takes no lock and has no clock of its
// own: the engine calls it on one thread and hands it the time. It may be made while data is dirty,
// and is made anew when a setting changes.
class Policy {
 public:
  virtual ~Policy() = default;

  // Queues what is due, and returns when it wants to run again at the latest. The engine also runs
  // it after every batch of events, so a run with nothing to do must be cheap. While nothing is
  // dirty the engine sets no timer, so a periodic policy must bear missed ticks.
  virtual TimePoint run(TimePoint now, Backlog& backlog) = 0;

  // A range has become dirty. It is waiting, and may be queued from here.
  virtual void on_dirty(const DirtyRange& /*range*/, Backlog& /*backlog*/) {}
  virtual void on_completion(const Completion& /*completion*/) {}

  // If so, queued writes go only when no read waits. Otherwise both share one queue.
  virtual bool reads_first() const { return false; }
  // If so, the engine queues each write at once, and acknowledges it when the storage has it.
  virtual bool write_through() const { return false; }

  // One line for `lull status`: what the policy is doing, and why.
  virtual std::string activity(TimePoint now, const Backlog& backlog) const = 0;
  // Its own estimate of the storage's bandwidth in bytes a second, if it keeps one.
  virtual std::optional<double> bandwidth() const { return std::nullopt; }

  // Itself, if it also picks each request.
  virtual DispatchingPolicy* dispatcher() { return nullptr; }
};

}  // namespace lull
