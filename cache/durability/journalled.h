#pragma once

#include "cache/durability/durability.h"
#include "cache/durability/journal_tail.h"

namespace lull {

// The rule with a journal: data is safe once the log has committed it. Every change is appended as
// the cache takes it, and its gate opens with that commit.
class Journalled final : public Durability {
 public:
  Journalled(const Parts& parts, FlushMode mode, const JournalTail::Parts& tail);

  bool reserve(size_t payload_bytes) override { return journal_.reserve(payload_bytes); }
  bool reserve_for_urgent_trim() override { return journal_.reserve_urgently(); }
  void unreserve(size_t payload_bytes) override { journal_.unreserve(payload_bytes); }
  void record_write(const LockedPage& page, uint64_t offset,
                    std::span<const std::byte> data) override {
    gates_[page.id()] = journal_.append_write(offset, data);
  }
  void record_patch(uint64_t offset, std::span<const std::byte> data) override {
    journal_.append_write(offset, data);
  }
  void record_zero(ByteRange bytes, Zeroing zeroing) override {
    journal_.append_zero(bytes, zeroing);
  }
  void record_conversion(const LockedPage& page) override {
    gates_[page.id()] = journal_.appended();
  }

  Gate gate_of(const LockedPage& page) const override { return gates_[page.id()]; }
  Gate gate_of_zeroes() const override { return journal_.appended(); }
  bool is_open(Gate gate) const override { return gate <= journal_.committed(); }
  void open_gates() override { journal_.request_commit(); }

  bool flush_at_once(Caller caller) override;
  void flush(Request& request) override;
  void drain(Request& request) override;
  bool fua_waits_for_own_data() const override { return false; }

  void answer_waiters() override;
  void tidy() override { tail_.run(drained_); }
  int take_failure() override;

  int error() const override { return journal_.last_error(); }
  std::string trouble() const override { return journal_.trouble(); }
  JournalStatistics statistics() const override { return journal_.statistics(); }

 private:
  void storage_has(Request& request) override;

  Journal& journal_;
  JournalTail tail_;
  std::vector<Gate> gates_;  // For each frame, under its lock.
  RequestList commits_;      // Flushes that wait for a commit.
  RequestList releases_;     // Drains that wait for the journal to be empty.
  Journal::Position drained_ = 0;
};

}  // namespace lull
