#pragma once

#include <array>

#include "cache/dirty/address_index.h"
#include "cache/dirty/request_line.h"
#include "cache/dirty/write_rate.h"
#include "cache/stats/meters.h"
#include "cache/tuning.h"
#include "policies/policy.h"

namespace lull {

// The requests and the dirty ranges that wait for the storage, and the count of what it is working
// on. What has gone to the storage cannot be overtaken, so they wait here. A request is a read, or
// an *urgent* write or flush, which goes first unless the next read came before it. For the loop's
// thread.
class DiskQueue final : private Line {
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

  // The rest of a request that was cut short keeps the time `since` which it has waited.
  void push(DiskRequest& request, TimePoint since = kNever);
  void remove(DiskRequest& request);
  void push_range(RangeId id, Place place);
  void remove_range(RangeId id);

  // Requests that go past the cache wait elsewhere, and only count here.
  void count_direct(int change);

  // Whose turn it is in the queue's order. If that then starts, took() is to be told.
  Turn next(bool ranges_may_go, bool urgent_may_go = true);
  // A rewrite of the same block is then not ahead, since it would have to wait.
  void took(const Turn& turn) {
    if (turn.request == nullptr || turn.request->op == IoOp::kRead) orders_.took(turn.offset + 1);
  }
  DiskRequest* first_read() const { return reads_.first().request; }
  DiskRequest* first_urgent() const { return urgent_.first().request; }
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
  uint32_t in_flight() const { return in_flight_; }
  // For how long the storage has had requests and finished none.
  Duration silence() const { return in_flight_ > 0 ? clock_.now() - heard_at_ : 0ns; }
  uint64_t length() const {
    return reads_.size() + urgent_.size() + range_count_ + direct_count_ + in_flight_;
  }
  // Fills in the fields that describe the queue.
  void describe(Load& load, TimePoint now) const;

 private:
  // Ranges that were queued one after the other, in address order.
  struct QueuedRun {
    uint64_t end = UINT64_MAX;
    uint64_t bytes = 0;  // In queued_.
    StateList over_limit;
  };

  // Of the queued ranges.
  Turn first() const override { return turn_of(queued_.front()); }
  Turn first_from(uint64_t offset) const override { return turn_of(range_from(offset)); }
  Turn turn_of(RangeId id) const {
    return id == kNoId ? Turn() : Turn{nullptr, id, ranges_[id].offset, ranges_[id].queued_at};
  }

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
  QueueOrders orders_;
  WriteRate rate_;
  bool in_rounds_ = false;
  bool indexed_ = false;
  uint64_t write_limit_ = 0;

  RequestLine reads_;
  RequestLine urgent_;
  uint64_t arrivals_ = 0;
  uint64_t round_ = 0;
  uint64_t round_served_ = 0;
  StateList queued_;
  AddressIndex by_address_;           // Of queued_, if indexed_.
  std::array<QueuedRun, 9> streams_;  // The first stands for none.
  uint32_t next_stream_ = 0;
  uint64_t range_count_ = 0;
  uint64_t direct_count_ = 0;

  uint32_t in_flight_ = 0;
  uint32_t reads_in_flight_ = 0;  // Without those for patches.
  uint64_t bytes_ = 0;
  uint64_t submitted_bytes_ = 0;
  TimePoint changed_at_;
  TimePoint heard_at_;
  double length_seconds_ = 0;
  Duration idle_time_{};
};

}  // namespace lull
