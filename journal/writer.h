#pragma once

#include <atomic>
#include <deque>
#include <mutex>
#include <utility>

#include "common/loop/event_loop.h"
#include "common/system/mapping.h"
#include "journal/journal.h"
#include "journal/recovery/recovery.h"
#include "storage/storage.h"

namespace lull {

// The Journal on a storage. Appends fill one of two buffers while the other is being committed as
// one record. The log must outlive it, unless a request is in flight: then it must go first.
class JournalWriter final : public Journal, private IoRequest {
 public:
  JournalWriter(EventLoop& loop, Storage& log, const JournalRun& start);

  bool reserve(size_t payload_bytes) override { return claim(payload_bytes, record_limit_); }
  bool reserve_urgently() override { return claim(0, record_limit_ / 4 * 3); }
  void unreserve(size_t payload_bytes) override;
  Position append_write(uint64_t disk_offset, std::span<const std::byte> bytes) override;
  Position append_zero(ByteRange range, Zeroing zeroing) override;
  Position appended() const override { return appended_.load(); }
  void request_commit() override;
  int last_error() const override { return error_.load(); }
  bool lost() const override { return lost_.load(); }

  void report_to(Wakeup& news) override { news_ = &news; }
  int take_failure() override { return std::exchange(failure_, 0); }
  Position committed() const override { return committed_; }
  void release(Position position) override;
  Position released() const override { return released_; }
  std::optional<Position> carry(std::span<const Piece> pieces) override;
  uint64_t carry_limit() const override { return journal_format::carry_limit(log_bytes_); }
  double fullness() const override;
  JournalStatistics statistics() const override;
  std::string trouble() const override;

  bool idle() const { return steps_.empty(); }

 private:
  struct Step {
    IoOp op;
    ByteRange bytes;
    std::byte* data;
  };
  struct Commit {
    Position through;
    uint64_t log_end;
    size_t changed_witnesses;
  };

  // Whether `bytes` more fit the record that is filling, and leave `spared` of the log. Needs
  // mutex_.
  bool fits(uint64_t bytes, uint64_t spared) const;
  bool claim(size_t payload_bytes, uint64_t spared);
  size_t note_witnesses(std::span<const std::byte> entries);
  Position append(const journal_format::Entry& entry, std::span<const std::byte> payload);
  void run();
  void plan_record();
  void plan_tail();
  void issue();
  void complete() override;
  void succeeded();
  std::byte* buffer(int index) const { return memory_.data() + index * record_limit_; }

  const EventLoop& clock_;
  Storage& log_;
  journal_format::Header header_;
  const uint64_t log_bytes_;
  const uint64_t record_limit_;
  const Mapping memory_;  // Two records and a header.

  mutable std::mutex mutex_;
  int filling_ = 0;
  uint64_t filled_ = sizeof(journal_format::Record);
  uint64_t reserved_ = 0;
  uint64_t reservations_ = 0;
  uint64_t head_ = 0;  // Where the record that is filling will go.
  uint64_t tail_ = 0;  // As recorded durably.
  std::array<std::atomic<uint32_t>, 2> copying_{};
  std::atomic<Position> appended_{0};
  std::atomic<Position> wanted_{0};
  std::atomic<int> error_{0};
  std::atomic<bool> retry_now_{false};
  std::atomic<bool> lost_{false};

  // One attempt: writes and then a flush. After any failure it is made again from the start.
  std::vector<Step> steps_;
  size_t step_ = 0;
  TimePoint issued_at_ = kNever;
  Position sealed_ = 0;
  Position committed_ = 0;
  std::deque<Commit> commits_;
  Position to_release_ = 0;
  Position releasing_ = 0;
  Position released_ = 0;
  Duration back_off_{};
  uint64_t commit_count_ = 0;
  uint64_t error_count_ = 0;

  // As of the tail and of the last record, and the slots that change from one to the other.
  journal_format::Witnesses tail_witnesses_;
  journal_format::Witnesses head_witnesses_;
  std::deque<std::pair<size_t, journal_format::Witness>> witness_changes_;
  uint64_t witness_turn_ = 0;

  Wakeup* news_ = nullptr;
  int failure_ = 0;
  Wakeup wakeup_;
  Timer lazy_commit_;
  Timer retry_;
};

}  // namespace lull
