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
};

// What the storage is given next.
struct Dispatch {
  enum class Kind : uint8_t { kNothing, kRead, kWrite, kFlush };

  Kind kind = Kind::kNothing;
  RangeId range = 0;       // kWrite: where the write starts to grow from.
  uint64_t max_bytes = 0;  // kWrite: how far merging may take it.
};

// Decides what to write and when. A policy does no I/O, takes no lock and has no clock of its own:
// the engine calls it on one thread and hands it the time. It may be made while data is dirty, and
// is made anew when a setting changes.
class Policy {
 public:
  enum class Discipline : uint8_t {
    kFirstCome,   // One queue for reads and writes, in `queue-order`.
    kReadsFirst,  // Queued writes go only when no read waits.
    kOwn,         // The policy picks each request with next().
  };

  virtual ~Policy() = default;

  // Queues what is due, and returns when it wants to run again at the latest. The engine also runs
  // it after every batch of events, so a run with nothing to do must be cheap. While nothing is
  // dirty the engine sets no timer, so a periodic policy must bear missed ticks.
  virtual TimePoint run(TimePoint now, Backlog& backlog) = 0;

  // A range has become dirty. It is waiting, and may be queued from here.
  virtual void on_dirty(const DirtyRange& /*range*/, Backlog& /*backlog*/) {}
  virtual void on_completion(const Completion& /*completion*/) {}

  virtual Discipline discipline() const { return Discipline::kFirstCome; }
  // If so, the engine queues each write at once, and acknowledges it when the storage has it.
  virtual bool write_through() const { return false; }

  // One line for `lull status`: what the policy is doing, and why.
  virtual std::string activity(TimePoint now, const Backlog& backlog) const = 0;
  // Its own estimate of the storage's bandwidth in bytes a second, if it keeps one.
  virtual std::optional<double> bandwidth() const { return std::nullopt; }

  // For Discipline::kOwn. Called until it answers kNothing, before each run().
  virtual Dispatch next(TimePoint /*now*/, Backlog& /*backlog*/) { return {}; }
  // How many more ranges may become dirty before writers must wait.
  virtual uint64_t allowance(TimePoint /*now*/, const Backlog& /*backlog*/) { return UINT64_MAX; }
};

}  // namespace lull
