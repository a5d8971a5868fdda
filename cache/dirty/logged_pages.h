#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <optional>

#include "cache/dirty/dirty_set.h"
#include "journal/journal.h"

namespace lull {

// The index of the dirty pages that have been *spilled*: they have no range of their own any more,
// and need no frame, because the log holds them whole. Pages of about one age form a *group*, which
// is one range in the dirty set, so that policies see it age and can queue it.
//
// A spilled page is newer than any zero under it and has no patch. If it is cached, all of it is
// valid. For the loop's thread, except for any().
class LoggedPages {
 public:
  struct Entry {
    uint64_t page;  // Its number.
    LogSlot slot;
    RangeId group;
  };

  LoggedPages(const Geometry& geometry, DirtySet& dirty)
      : geometry_(geometry), dirty_(dirty), index_(Counted<Stored>(&index_bytes_)) {}

  bool any() const { return any_.load(std::memory_order_acquire); }
  std::optional<Entry> find(uint64_t page) const;
  // The first at or after `page`.
  std::optional<Entry> first_from(uint64_t page) const;
  // Calls `visit(entry)` for those in [from, to), in order, until it returns false.
  template <typename Visit>
  void for_each_in(uint64_t from, uint64_t to, Visit visit) const {
    for (auto each = index_.lower_bound(Stored{from}); each != index_.end() && each->page < to;
         ++each) {
      if (!visit(Entry{each->page, each->slot, each->group})) return;
    }
  }
  // The page numbers between which all of a group lies.
  std::pair<uint64_t, uint64_t> bounds_of(RangeId group) const { return bounds_.at(group); }

  void add(const Entry& entry);
  // A group ends with its last page.
  void remove(const Entry& entry);
  void mark_lost(uint64_t page) { index_.find(Stored{page})->slot = {LogSlot::kLost}; }
  // `heir` overwrites the spilled pages in its range, and takes over the age of the oldest.
  void overwrite(RangeId heir);

  // How many separate pieces of the disk they are.
  uint64_t runs() const { return runs_; }
  uint64_t memory_bytes() const { return index_bytes_; }

 private:
  // 20 bytes, and about 28 in the tree: 0.7% of a page.
  struct Stored {
    [[gnu::packed]] uint64_t page = 0;
    mutable LogSlot slot{};
    RangeId group = 0;

    bool operator<(const Stored& other) const { return page < other.page; }
  };
  static_assert(sizeof(Stored) == 20);
  template <typename T>
  struct Counted : std::allocator<T> {
    explicit Counted(uint64_t* counter) : bytes(counter) {}
    template <typename U>
    Counted(const Counted<U>& other) : bytes(other.bytes) {}
    T* allocate(size_t count) {
      *bytes += count * sizeof(T);
      return std::allocator<T>::allocate(count);
    }
    void deallocate(T* memory, size_t count) {
      *bytes -= count * sizeof(T);
      std::allocator<T>::deallocate(memory, count);
    }

    uint64_t* bytes;
  };
  using Index = absl::btree_set<Stored, std::less<Stored>, Counted<Stored>>;

  int runs_added_by(Index::const_iterator place) const;

  const Geometry& geometry_;
  DirtySet& dirty_;
  uint64_t index_bytes_ = 0;
  Index index_;
  absl::flat_hash_map<RangeId, std::pair<uint64_t, uint64_t>> bounds_;
  int64_t runs_ = 0;
  std::atomic<bool> any_{false};
};

}  // namespace lull
