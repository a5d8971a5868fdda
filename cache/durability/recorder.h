#pragma once

#include "cache/durability/flush_rule.h"
#include "cache/durability/journal_tail.h"
#include "cache/durability/spiller.h"

namespace lull {

// The rule with a journal: data is safe once the log has committed it. Every change is appended as
// the cache takes it, and its gate opens with that commit. So any prefix of the log is a state that
// the disk really had, which serves flush=ordered too.
class Journalled : public Durability {
 public:
  struct LogParts : JournalTail::Parts {
    const EventLoop& loop;
    const Tuning& tuning;
    const DirtyQuota& quota;
    const DirtyBacklog& backlog;
  };

  Journalled(const Parts& parts, FlushMode mode, const LogParts& log);

  Reservation reserve_write(ByteRange piece, const Request& write) override;
  bool reserve(size_t payload_bytes) override;
  bool reserve_for_urgent_trim() override { return log_.journal.reserve_urgently(); }
  void unreserve(size_t payload_bytes) override;
  void record_write(const LockedPage& page, uint64_t offset, std::span<const std::byte> data,
                    Reservation reservation) override;
  void record_patch(uint64_t offset, std::span<const std::byte> data) override;
  void record_zero(ByteRange bytes, Zeroing zeroing) override;
  void record_arrival(const LockedPage& page, ByteRange bytes) override;

  Gate gate_of(const LockedPage& page, ByteRange) override { return notes_.logged_at(page); }
  Gate gate_of_zeroes() const override { return log_.journal.appended(); }
  bool is_open(Gate gate) const override;
  void open_gates() override { log_.journal.request_commit(); }

  void follow_pool() override { notes_.resize(log_.pool.size()); }
  void hurry() override { hurrying_ = true; }
  bool flush_at_once(Caller caller) override;
  void flush(Request& request) override;
  void drain(Request& request) override;
  bool fua_waits_for_own_data() const override { return false; }

  void answer_waiters() override;
  void tidy() override;
  int take_failure() override;
  void restore(std::span<const LogBacklog::Page> pages,
               const std::function<void()>& restore_the_rest) override;

  uint64_t allowance() const override { return tail_.allowance(); }
  bool frees_memory_soon() const override {
    return just_spilled_ || (spiller_.expects_more() && error() == 0);
  }
  bool may_stay(RangeId id) override { return log_.dirty[id].kind == RangeKind::kLogged; }
  uint64_t room_beyond_memory() const override;

  int error() const override { return log_.journal.last_error(); }
  std::string trouble() const override { return log_.journal.trouble(); }
  JournalStatistics statistics() const override;

 protected:
  virtual bool should_spill() const { return true; }
  const LogParts& log() const { return log_; }
  FrameNotes& notes() { return notes_; }
  const FrameNotes& notes() const { return notes_; }
  TimePoint commit_awaited_since() const {
    return commits_.empty() ? kNever : commits_.front().progress.arrived;
  }

 private:
  void storage_has(Request& request) override;

  const LogParts log_;
  FrameNotes notes_;
  JournalTail tail_;
  Spiller spiller_;
  RequestList commits_;   // Flushes that wait for a commit.
  RequestList releases_;  // Drains that wait for the journal to be empty.
  Journal::Position drained_ = 0;
  bool hurrying_ = false;
  bool just_spilled_ = false;  // Writers that wait have not had their turn since.
  bool restoring_ = false;
};

}  // namespace lull
