#pragma once

#include "cache/schedule/storage_flush.h"

namespace lull {

// What a dispatching policy sees of the engine. This is where the reasons for work and for waiting
// are left behind. For the loop's thread.
class PolicyView final : public QueueView {
 public:
  struct Parts {
    const Storage& storage;
    const Tuning& tuning;
    const Intake& intake;
    const DiskQueue& queue;
    const DirtySet& dirty;
    const LoggedPages& logged;
    const DirtyBacklog& backlog;
    const Bypass* bypass;
    const FlushRule& flush_rule;
    const WriteBack& write_back;
    const FuaPath& fua_path;
    const Throttle& throttle;
    const StorageFlush& storage_flush;
  };
  // What awaited() calls an urgent write.
  static constexpr RangeId kUrgent = kNoId;

  explicit PolicyView(const Parts& parts) : parts_(parts) {}

  // After the backlog's. `blocked` is as in the summary.
  void refresh(bool blocked);

  const Summary& summary() const override {
    if (due_size() != described_size_) describe_due();
    return summary_;
  }
  std::optional<DirtyRange> oldest_unwritten() const override {
    return parts_.backlog.describe(parts_.dirty.oldest_writable());
  }
  std::optional<DirtyRange> first_queued() const override {
    return parts_.backlog.describe(parts_.queue.first_range());
  }
  std::optional<DirtyRange> queued_from(uint64_t offset) const override {
    return parts_.backlog.describe(parts_.queue.range_from(offset));
  }
  std::optional<DirtyRange> awaited() const override;
  bool may_stay(RangeId id) override;

 private:
  // It grows when the policy queues something.
  uint64_t due_size() const { return parts_.queue.length() + parts_.dirty.due_group_bytes(); }
  void describe_due() const;

  const Parts parts_;
  mutable Summary summary_;
  mutable uint64_t described_size_ = 0;
};

}  // namespace lull
