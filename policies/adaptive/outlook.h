#pragma once

#include "policies/adaptive/backlog_estimate.h"
#include "policies/adaptive/clients.h"
#include "policies/adaptive/write_share.h"

namespace lull::adaptive {

// The settings that the policy goes by.
struct Terms {
  double max_age_seconds;
  bool flush_stalls_reads;
};

// All that a decision rests on. It is a view that keeps nothing of its own: make one for each call
// of the policy.
struct Outlook {
  TimePoint now;
  const Terms& terms;
  const QueueView& view;
  const Load& load;
  const StorageCosts& costs;
  const Clients& clients;
  const WriteShare& share;

  const Summary& summary() const { return view.summary(); }
  double seconds_since(TimePoint then) const { return then < now ? to_seconds(now - then) : 0; }

  // The age by which data should be written, which leaves room for the flush and for error.
  double deadline_seconds() const;
  // Until the deadline of data that has been dirty from `since`. Negative once it has passed.
  double seconds_left(TimePoint since) const { return deadline_seconds() - seconds_since(since); }

  bool flush_waits() const { return summary().waiters.since != kNever; }
  bool reads_about() const { return clients.forecast().reads_within(now, kReadsAboutFor); }
  double reads_per_second() const;
  // Whether reads would wait behind a client's flush, so that the backlog has to stay small.
  bool keeps_flushes_short() const {
    return terms.flush_stalls_reads && summary().waiters.keep_flushing &&
           clients.forecast().reads_keep_coming(now);
  }

  double unwritten_bytes_in_memory() const {
    return static_cast<double>(summary().owed.bytes_in_memory);
  }
  // Whether nothing presses, so that writes can also make way for reads that are only foreseen.
  bool at_ease() const {
    return share.at_ease() && !clients.waiting().holds() &&
           unwritten_bytes_in_memory() <
               kAtEaseBelowFractionOfMemory * static_cast<double>(load.memory_bytes);
  }

  // The longest write that should start now.
  uint64_t write_bytes(DirtyRange::Kind kind = DirtyRange::Kind::kData) const;
  BacklogEstimate work() const { return {costs, load, summary(), write_bytes()}; }
};

}  // namespace lull::adaptive
