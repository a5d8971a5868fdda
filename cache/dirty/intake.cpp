#include "cache/dirty/intake.h"

#include <new>

namespace lull {
namespace {

// A page has at most this many separate runs of blocks.
constexpr uint32_t kMostRunsInPage = 4;
// From this length on, a run of sequential writes counts as a stream.
constexpr uint64_t kStreamBytes = 256 * kKiB;

uint32_t ranges_for(uint32_t pages) {
  return 2 * pages + 256;
}

}  // namespace

Intake::Pause::Pause(Intake& intake) : intake_(intake) {
  const Lock guard(intake.mutex_);
  intake.paused_.store(true);
}

Intake::Intake(const EventLoop& clock, const Geometry& geometry, const Tuning& tuning,
               DirtyQuota& quota, Wakeup& news, uint32_t most_pages)
    : clock_(clock),
      geometry_(geometry),
      quota_(quota),
      news_(news),
      capacity_(ranges_for(tuning.pages)),
      memory_(range_ids() * sizeof(Range), (ranges_for(most_pages) + kSpareRanges) * sizeof(Range)),
      ranges_(reinterpret_cast<Range*>(memory_.data())) {
  retune(tuning);
}

void Intake::retune(const Tuning& tuning) {
  const Lock guard(mutex_);
  stream_page_limit_ = quota_.limit() - (tuning.write_limit > 0 ? quota_.limit() / 16 : 0);
  eager_cluster_ = tuning.cluster_eager ? tuning.cluster_bytes : 0;
  scan_after_ = tuning.free_behind_after;
}

void Intake::resize(uint32_t pages) {
  const Lock guard(mutex_);
  if (ranges_for(pages) < capacity_) {
    LULL_CHECK(in_use_ == 0);
    free_ = kNoId;
  }
  memory_.resize((ranges_for(pages) + kSpareRanges) * sizeof(Range));
  capacity_ = ranges_for(pages);
}

Admission Intake::add(const LockedPage& page, uint64_t offset, BlockMask blocks, uint32_t epoch,
                      Caller caller) {
  const TimePoint now = clock_.now();
  Lock guard(mutex_);
  const bool client = caller == Caller::kClient;
  if (client && (writers_wait_ || !open_to_clients_ || paused())) return Admission::kNoRoom;
  if (epoch != this->epoch()) return Admission::kNewEpoch;
  const bool was_clean = !page->dirty();
  if (const WriteStream* stream = stream_ending_at(offset);
      stream && stream->bytes >= kStreamBytes) {
    if ((client && streams_wait_) || (was_clean && quota_.used() >= stream_page_limit_)) {
      return Admission::kNoRoomForStream;
    }
  }
  if (in_use_ + kMostRunsInPage > capacity_ || fresh_count_ >= allowance_ ||
      (was_clean && !quota_.claim())) {
    return Admission::kNoRoom;
  }

  LULL_CHECK(blocks != 0 && (blocks & page->open()) == 0);
  const bool fills_page = (page->open() | blocks) == geometry_.touched(geometry_.page_at(offset));
  while (blocks != 0) {
    const ByteRange run = geometry_.first_run(offset, blocks);
    blocks &= ~geometry_.touched(run);
    const RangeId id = allocate(RangeKind::kData, run, now);
    Range& range = ranges_[id];
    range.page = page.id();
    range.chain = page->add_range(id, geometry_.touched(run), epoch);
    range.fills_page = fills_page;
    extend_stream(range);
    if (fresh_count_++ == 0) {
      fresh_head_.store(id, std::memory_order_relaxed);
    } else {
      ranges_[fresh_tail_].by_state.next = id;
    }
    fresh_tail_ = id;
  }
  const bool wake = !std::exchange(polling_, true);
  guard.unlock();
  if (wake) news_.notify();
  return Admission::kAdmitted;
}

bool Intake::barrier(Caller caller) {
  const Lock guard(mutex_);
  if (caller == Caller::kClient && paused()) return false;
  if (std::exchange(epoch_has_data_, false)) epoch_.store(epoch() + 1);
  return true;
}

RangeId Intake::make(RangeKind kind, ByteRange bytes, uint64_t weight, Zeroing zeroing) {
  const TimePoint now = clock_.now();
  const Lock guard(mutex_);
  LULL_CHECK(paused() && fresh_count_ == 0);
  if (weight == 0 ? in_use_ >= capacity_ + kSpareRanges / 2
                  : in_use_ >= capacity_ || allowance_ == 0) {
    return kNoId;
  }
  allowance_ -= std::min(allowance_, weight);
  const RangeId id = allocate(kind, bytes, now);
  ranges_[id].zeroing = zeroing;
  return id;
}

RangeId Intake::duplicate(const Range& range) {
  const Lock guard(mutex_);
  if (in_use_ == range_ids()) return kNoId;
  const RangeId id = take_id();
  new (&ranges_[id]) Range(range);
  return id;
}

RangeId Intake::take_id() {
  LULL_CHECK(in_use_ < range_ids());
  // With none freed, those in use are the first of the array.
  const RangeId id = free_ == kNoId ? in_use_ : std::exchange(free_, ranges_[free_].by_age.next);
  ++in_use_;
  return id;
}

RangeId Intake::allocate(RangeKind kind, ByteRange bytes, TimePoint now) {
  const RangeId id = take_id();
  last_stamp_ = std::max(now, last_stamp_ + 1ns);
  epoch_has_data_ = true;
  new (&ranges_[id]) Range{.offset = bytes.offset,
                           .since = last_stamp_,
                           .length = static_cast<uint32_t>(bytes.length),
                           .epoch = epoch(),
                           .kind = kind};
  return id;
}

void Intake::free(RangeId id, bool page_is_clean) {
  const Lock guard(mutex_);
  LULL_CHECK(id < range_ids() && in_use_ > 0);
  ranges_[id].by_age.next = std::exchange(free_, id);
  --in_use_;
  if (page_is_clean) quota_.release();
}

RangeId Intake::collect() {
  if (fresh_head_.load(std::memory_order_relaxed) == kNoId) return kNoId;
  const Lock guard(mutex_);
  allowance_ -= std::min(allowance_, std::exchange(fresh_count_, 0));
  const RangeId head = fresh_head_.load(std::memory_order_relaxed);
  fresh_head_.store(kNoId, std::memory_order_relaxed);
  return head;
}

TimePoint Intake::last_stamp() {
  const Lock guard(mutex_);
  return last_stamp_;
}

bool Intake::stop_polling() {
  const Lock guard(mutex_);
  polling_ = fresh_count_ > 0;
  return !polling_;
}

void Intake::regulate(uint64_t allowance, bool writers_wait, bool streams_wait) {
  const bool unregulated = allowance == UINT64_MAX && !writers_wait && !streams_wait;
  if (std::exchange(unregulated_, unregulated) && unregulated) return;
  const Lock guard(mutex_);
  allowance_ = allowance;
  writers_wait_ = writers_wait;
  streams_wait_ = streams_wait;
}

void Intake::open_to_clients(bool open) {
  const Lock guard(mutex_);
  open_to_clients_ = open;
}

Intake::WriteStream* Intake::stream_ending_at(uint64_t offset) {
  for (WriteStream& stream : streams_) {
    if (stream.end == offset) return &stream;
  }
  return nullptr;
}

void Intake::extend_stream(Range& range) {
  WriteStream* stream = stream_ending_at(range.offset);
  if (stream == nullptr) {
    // Half of the slots go to whatever comes, so that scattered writes do not push streams out.
    const uint32_t half = streams_.size() / 2;
    WriteStream& newcomer = streams_[half + next_stream_++ % half];
    WriteStream& elder = streams_[next_stream_ / half % half];
    if (newcomer.bytes > geometry_.page_bytes() * uint64_t{4}) elder = newcomer;
    stream = &(newcomer = {});
  }
  const uint64_t before = stream->bytes;
  *stream = {range.bytes().end(), before + range.length};
  range.scan = stream->bytes > scan_after_;
  range.fills_cluster =
      eager_cluster_ > 0 && before / eager_cluster_ != stream->bytes / eager_cluster_;
}

}  // namespace lull
