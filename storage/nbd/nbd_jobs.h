#pragma once

#include <list>

#include "common/system/mapping.h"
#include "storage/nbd/connection/nbd_spares.h"
#include "storage/nbd/nbd_job.h"

namespace lull {

// The requests to an NBD server that have not ended, and the connection that each is on. It also
// knows whether a connection has taken changes with it that no flush had made durable.
class NbdJobs {
 public:
  // `info` is what the server offered at first.
  explicit NbdJobs(const StorageInfo& info) : info_(info) {}

  // `away_since` is kNever while the server is there.
  void add(IoRequest& request, TimePoint away_since) {
    entries_.push_back({NbdJob(request), away_since});
  }
  void drop(const IoRequest& request);

  bool empty() const { return entries_.empty(); }
  bool holds(const IoRequest& request) const;
  // On any connection, on this one, and on any but this one.
  bool in_flight() const { return in_flight_beside(nullptr); }
  bool in_flight_on(const NbdConnection& connection) const;
  bool in_flight_beside(const NbdConnection* connection) const;
  bool any_finished() const;
  // A server that is shutting down waits for its clients to leave.
  bool dismissed() const;
  bool has_unflushed_changes() const { return changes_ > flushed_; }

  // Flushes go on `first`. With `own_flush`, which is no client's, nothing else is sent.
  void send(NbdConnection& first, NbdSpares& spares, const IoRequest* own_flush);
  // What was on a spare that has closed is sent again. The first still speaks for all flushes.
  void spare_closed(const NbdConnection* spare);
  void all_closed(TimePoint now);
  // Fails those that have waited for the server since then.
  void give_up(TimePoint since);
  // The caller completes them.
  std::vector<IoRequest*> take_finished();

 private:
  // For a server that cannot zero. The pages are never touched, so they take no memory.
  static constexpr size_t kZeroPayloadBytes = kMiB;

  struct Entry {
    NbdJob job;
    TimePoint waiting_since;  // When it first found the server away.
    uint64_t covers = 0;      // For a flush: the changes that were complete when it was sent.
    NbdConnection* connection = nullptr;  // Once some of it has been sent.
  };

  void send_next(Entry& entry, const NbdExport& offer, bool is_own_flush);
  IoRequest& conclude(const Entry& entry);

  const StorageInfo& info_;
  const Mapping zeroes_{kZeroPayloadBytes};
  std::list<Entry> entries_;
  // Counts of writes, zeroes and discards: those that are complete, and those that are durable.
  uint64_t changes_ = 0;
  uint64_t flushed_ = 0;
  bool lost_changes_ = false;  // The next flush has to say so.
};

}  // namespace lull
