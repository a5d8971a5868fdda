#pragma once

#include <array>
#include <atomic>
#include <utility>

#include "common/system/locks.h"
#include "common/system/mapping.h"
#include "journal/record.h"
#include "journal/writing/live_filter.h"
#include "journal/writing/log_tail.h"

namespace lull {

// The Journal on a storage. Appends fill a ring of buffers, each of which becomes one record.
// Several records are written at once, and one flush commits all that are written up to the first
// gap. The log must outlive it, unless a request is in flight: then it must go first.
class JournalWriter final : Journal::Appends, Journal::Commits, Journal::Space, public Journal {
 public:
  JournalWriter(EventLoop& loop, Storage& log, const JournalRun& start);

  bool reserve(size_t payload_bytes) override { return claim(payload_bytes, record_limit_); }
  bool reserve_urgently() override { return claim(0, record_limit_ / 4 * 3); }
  void unreserve(size_t payload_bytes) override;
  Appended append_write(uint64_t offset, std::span<const std::byte> data) override;
  Position append_zero(ByteRange range, Zeroing zeroing) override;
  Position appended() const override { return appended_.load(); }
  void request_commit() override;
  int last_error() const override { return error_.load(); }
  bool lost() const override { return lost_.load(); }
  bool look_for_loss() override;
  bool may_replay_onto(ByteRange page) const override {
    return filter_->has_entry(page, tail_appends_.load());
  }
  bool watches(ByteRange page) const override { return has_witnesses_ && holds_superblock(page); }

  void report_to(Wakeup& news) override { news_ = &news; }
  int take_failure() override { return std::exchange(failure_, 0); }
  TimePoint failing_since() const override { return failing_since_; }
  Position committed() const override { return committed_; }
  void release(Position position) override;
  Position released() const override { return tail_.released(); }
  std::optional<Position> carry(std::span<const Piece> pieces) override;
  uint64_t carry_limit() const override { return journal_format::carry_limit(log_bytes_); }
  double fullness() const override;

  Storage& storage() const override { return log_; }
  void share_disk(Storage& queue) override;
  void forget(ByteRange bytes) override;
  void remember(const Piece& sector) override;
  bool is_forgetting() const override { return tail_.is_forgetting(); }

  JournalStatistics statistics() const override;
  std::string trouble() const override;

  // As in LogTail.
  void set_storage_bytes(uint64_t bytes) {
    tail_.set_storage_bytes(bytes);
    retry_now_ = true;
    wakeup_.notify();
  }
  bool knows_storage_bytes() const { return tail_.knows_storage_bytes(); }

  bool idle() const { return in_flight_ == 0; }

 private:
  // Enough for a flash drive to go on writing during a flush of several milliseconds.
  static constexpr uint64_t kBuffers = 32;
  static constexpr uint64_t kMostRecordsInFlight = 8;

  struct Io final : IoRequest {
    void complete() override { owner->completed(*this); }

    JournalWriter* owner = nullptr;
    bool busy = false;
  };
  // Records are numbered as they begin, and record `n` is in buffer `n % kBuffers`.
  struct Buffer {
    journal_format::RecordLayout layout;  // Under mutex_, until it is closed.
    uint64_t position = 0;
    Position through = 0;
    uint64_t logged_through = 0;
    std::atomic<uint32_t> copying{0};
    std::array<Io, 2> writes;  // The second is for a record that wraps.
  };
  enum class HeaderState : uint8_t { kStored, kToWrite, kWriting, kFlushing };

  bool fits(uint64_t entries, uint64_t data_bytes, uint64_t spared) const LULL_REQUIRES(mutex_);
  void make_room_for(uint64_t entries, uint64_t data_bytes) LULL_REQUIRES(mutex_);
  void close_filling() LULL_REQUIRES(mutex_);
  uint64_t used_bytes() const LULL_REQUIRES(mutex_);

  bool claim(size_t payload_bytes, uint64_t spared);
  Appended append(const journal_format::Entry& entry, std::span<const std::byte> payload);

  void run();
  void write_records();
  void seal_next();
  void write_header();
  void flush();
  void submit(Io& io, IoOp op, ByteRange bytes, std::byte* data);
  void completed(Io& io);
  void flushed();
  void start_over();
  Buffer& buffer(uint64_t record) { return buffers_[record % kBuffers]; }
  const Buffer& buffer(uint64_t record) const { return buffers_[record % kBuffers]; }
  std::byte* bytes_of(uint64_t record) const {
    return memory_.data() + record % kBuffers * record_limit_;
  }

  const EventLoop& clock_;
  Storage& log_;
  Storage* target_;
  const uint64_t run_;
  const uint64_t salt_;
  const uint64_t pairing_;
  const uint64_t first_sequence_;
  const bool has_witnesses_;
  const uint64_t log_bytes_;
  const uint64_t record_limit_;
  const Mapping memory_;
  const Mapping header_block_{journal_format::kBlock};
  std::array<Buffer, kBuffers> buffers_;
  std::optional<LiveFilter> filter_;

  mutable Mutex mutex_;
  uint64_t filling_ LULL_GUARDED_BY(mutex_) = 0;  // All records before this one are closed.
  uint64_t first_busy_ LULL_GUARDED_BY(mutex_) =
      0;  // All before this one are committed, so their buffers are free.
  uint64_t reservations_ LULL_GUARDED_BY(mutex_) = 0;
  uint64_t reserved_bytes_ LULL_GUARDED_BY(mutex_) = 0;
  uint64_t tail_position_ LULL_GUARDED_BY(mutex_);
  uint64_t logged_bytes_ LULL_GUARDED_BY(mutex_) = 0;
  std::atomic<Position> appended_;
  std::atomic<Position> wanted_{0};
  std::atomic<Position> tail_appends_{0};
  std::atomic<int> error_{0};
  std::atomic<bool> retry_now_{false};
  std::atomic<bool> lost_{false};

  // The loop's own. These count records, and none is ahead of the one before.
  uint64_t sealed_ = 0;
  uint64_t sent_ = 0;
  uint64_t written_ = 0;
  uint64_t flushing_ = 0;
  uint64_t flushed_ = 0;
  uint64_t link_;
  Position committed_;
  uint64_t committed_end_;
  uint64_t committed_bytes_ = 0;  // Of logged_bytes_.
  LogTail tail_;
  HeaderState header_state_ = HeaderState::kStored;
  ByteRange header_place_;
  Io header_write_;
  Io flush_;
  uint32_t in_flight_ = 0;
  TimePoint heard_at_;
  // After a failure nothing more is sent, and all that is not committed is then written again.
  int attempt_error_ = 0;
  int failure_ = 0;
  TimePoint failing_since_ = kNever;
  Duration back_off_{};
  uint64_t commit_count_ = 0;
  uint64_t error_count_ = 0;

  Wakeup* news_ = nullptr;
  Wakeup wakeup_;
  Timer lazy_commit_;
  Timer quiet_;
  Timer retry_;
};

}  // namespace lull
