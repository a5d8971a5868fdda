#pragma once

#include <absl/container/btree_map.h>

#include <array>

#include "cache/dirty/address_index.h"
#include "cache/dirty/deadline_rule.h"
#include "cache/dirty/write_rate.h"
#include "cache/stats/meters.h"
#include "cache/tuning.h"
#include "policies/dispatching_policy.h"

namespace lull {

// A request of the engine to the storage.
struct DiskRequest : IoRequest {
  Storage* log = nullptr;  // If set, it goes to that journal, which is on the same disk.
  bool for_patch = false;  // A read that no client waits for, but write-back does.
  TimePoint queued_at;
  TimePoint started;
  uint64_t arrival = 0;
  uint64_t round = 0;

  ByteRange bytes() const { return {offset, length}; }

 protected:
  ~DiskRequest() = default;
};

// The reads and the dirty ranges that wait for the storage, and the count of what it is working
// on. What has gone to the storage cannot be overtaken, so they wait here. For the loop's thread.
class DiskQueue {
 public:
  enum class Place : uint8_t {
    kLast,  // Subject to the write limit.
    kRetry,
    kFirst,
  };

  DiskQueue(const EventLoop& clock, Storage& storage, Range* ranges, const Tuning& tuning,
            Meters& meters);

  // The policy learns of each completion. For one that picks each request itself, ranges are
  // indexed by address, the write limit is off, and reads go in rounds: those that pile up during
  // one round go in the next, in address order.
  void retune(Policy& policy);

  void push_read(DiskRequest& read);
  void remove_read(DiskRequest& read);
  void push_range(RangeId id, Place place);
  void remove_range(RangeId id);

  // Requests that go past the cache wait elsewhere, and only count here.
  void count_direct(int change);

  // A read, or else a range, or neither.
  struct Turn {
    DiskRequest* read = nullptr;
    RangeId range = kNoId;
    DeadlineRule::Choice choice;
  };
  // Whose turn it is in the queue's order. If that then starts, took() is to be told its offset.
  Turn next(bool ranges_may_go) const;
  // A rewrite of the same block is then not ahead, since it would have to wait.
  void took(const Turn& turn, uint64_t offset) { deadline_.started(turn.choice, offset + 1); }
  // What is first among the reads and among the ranges, and whether that read is ahead. The
  // deadline order goes by age here.
  DiskRequest* next_read() const;
  RangeId next_range() const;
  bool read_is_ahead(const DiskRequest& read, RangeId range) const;
  RangeId first_range() const { return queued_.front(); }
  RangeId first_data_range() const;
  RangeId range_from(uint64_t offset) const;

  // Every request goes to the storage through start(), and reports to finish().
  void start(DiskRequest& request);
  void finish(const DiskRequest& request);

  // Whether write-rate holds the next write back, and until when.
  bool writes_held() const { return tuning_.write_rate > 0 && rate_.next() > clock_.now(); }
  TimePoint writes_held_until() const { return rate_.next(); }

  uint32_t reads_waiting() const { return reads_.size(); }
  uint64_t ranges_waiting() const { return range_count_; }
  // How many separate pieces the queued ranges are. Not known in the order of arrival.
  uint64_t runs() const { return by_address_.runs(); }
  uint32_t reads_in_flight() const { return reads_in_flight_; }
  uint32_t fetches_in_flight() const { return fetches_in_flight_; }
  uint32_t in_flight() const { return in_flight_; }
  // For how long the storage has had requests and finished none.
  Duration silence() const { return in_flight_ > 0 ? clock_.now() - heard_at_ : 0ns; }
  uint64_t length() const { return reads_.size() + range_count_ + direct_count_ + in_flight_; }
  // Fills in the fields that describe the queue.
  void describe(Load& load, TimePoint now) const;
  void describe(Traffic& traffic) const;

 private:
  // Ranges that were queued one after the other, in address order.
  struct QueuedRun {
    uint64_t end = UINT64_MAX;
    uint64_t bytes = 0;  // In queued_.
    StateList over_limit;
  };
  using ReadKey = std::array<uint64_t, 3>;  // Round, address and arrival, as far as they count.

  ReadKey key_of(const DiskRequest& read) const;
  Turn next_by_deadline(bool ranges_may_go) const;

  ByteRange place_of(const DiskRequest& request) const;
  void admit(RangeId id, bool first);
  uint8_t stream_for(const Range& range);
  void before_change();
  void refill(QueuedRun& stream);

  const EventLoop& clock_;
  Storage& storage_;
  Range* const ranges_;
  const Tuning& tuning_;
  Meters& meters_;
  Policy* policy_ = nullptr;
  QueueOrder order_ = QueueOrder::kFifo;
  DeadlineRule deadline_;
  WriteRate rate_;
  bool in_rounds_ = false;
  bool indexed_ = false;
  uint64_t write_limit_ = 0;

  absl::btree_map<ReadKey, DiskRequest*> reads_;
  absl::btree_map<uint64_t, DiskRequest*> reads_by_arrival_;  // Only for the deadline order.
  uint64_t arrivals_ = 0;
  uint64_t round_ = 0;
  uint64_t round_served_ = 0;
  StateList queued_;
  AddressIndex by_address_;           // Of queued_, if indexed_.
  std::array<QueuedRun, 9> streams_;  // The first stands for none.
  uint32_t next_stream_ = 0;
  uint64_t range_count_ = 0;
  uint64_t direct_count_ = 0;
  uint64_t head_ = 0;  // Where the last request ended.

  uint32_t in_flight_ = 0;
  uint32_t reads_in_flight_ = 0;
  uint32_t fetches_in_flight_ = 0;  // For patches. They are not among the reads.
  uint64_t bytes_ = 0;
  uint64_t submitted_bytes_ = 0;
  TimePoint changed_at_;
  TimePoint heard_at_;
  double length_seconds_ = 0;
  Duration idle_time_{};
};

}  // namespace lull
