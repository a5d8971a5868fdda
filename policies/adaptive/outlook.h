#pragma once

#include "policies/adaptive/clients.h"
#include "policies/adaptive/storage_costs.h"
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
  const Summary& summary;
  const Load& load;
  const StorageCosts& costs;
  const Clients& clients;
  const WriteShare& share;

  double seconds_since(TimePoint then) const { return seconds_between(then, now); }
  TimePoint in(double seconds) const { return now + from_seconds(seconds + kTinySeconds); }
  // The age by which data should be written, which leaves room for the flush and for error.
  double deadline_seconds() const;
  // Until the deadline of data that has been dirty from `since`. Negative once it has passed.
  double seconds_left(TimePoint since) const { return deadline_seconds() - seconds_since(since); }

  double reads_per_second() const { return clients.reads_per_second(now); }
  // Whether reads would wait behind a client's flush, so that the backlog has to stay small.
  bool keeps_flushes_short() const {
    return terms.flush_stalls_reads && summary.waiters.keep_flushing &&
           clients.reads_keep_coming(now);
  }

  // The storage's time for all that is unwritten: data, reads for patches, zeroes and flushes.
  double backlog_seconds() const;
  // For the part that is due. Where there is more than plain data, that is not known, and it is
  // all.
  double due_seconds() const;
  double seconds_for(Work work) const;
  // For one more page in a place of its own.
  double seconds_per_run() const;
  int writes_seen() const { return costs.writes_seen(summary.owed.all.run_bytes()); }
  // The longest write that should start now.
  uint64_t write_bytes(bool zeroes) const;

 private:
  double least_seconds_per_byte() const { return load.write_rate > 0 ? 1.0 / load.write_rate : 0; }
  double unknown_seconds_per_byte() const {
    return summary.deadlines.soft ? kHopedSecondsPerByte : kUnknownSecondsPerByte;
  }
};

}  // namespace lull::adaptive
