#pragma once

#include <absl/container/btree_map.h>

#include <optional>
#include <vector>

#include "cache/memory/dirty_quota.h"
#include "cache/memory/page_pool.h"
#include "policies/backlog.h"

namespace lull {

// Partial writes to blocks that are not cached, until the rest of the block is fetched or written.
// The bytes lie in small cells, cut from frames of the pool, so memory follows what was changed.
// For the loop's thread.
class PatchStore {
 public:
  struct Cell;

  // All that was written to one block. A reference lasts until the next insert() or erase().
  struct Patch {
    Cell* cells = nullptr;  // In address order.
    RangeId range = kNoId;
    uint32_t covered = 0;    // Bytes.
    uint32_t fetch = kNoId;  // The fetch that its write-back waits for.
    // Overwritten after a barrier: the storage must still get it, but reads must not see it.
    bool superseded = false;
    bool fetch_tried = false;
  };
  using Map = absl::btree_map<uint64_t, Patch>;  // By the offset of the block.

  PatchStore(const Geometry& geometry, uint64_t limit_bytes, PagePool& pool, DirtyQuota& quota,
             bool payload);

  void set_limit(uint64_t bytes) { frame_limit_ = bytes / geometry_.page_bytes(); }

  bool empty() const { return patches_.empty(); }
  Patch* find(uint64_t block);
  // The offset of the first patched block in `bytes`.
  std::optional<uint64_t> first_in(ByteRange bytes) const;

  // Makes sure of memory for write(piece). Fails at patch-limit, or if the cache is full.
  bool reserve(ByteRange piece);
  Patch& insert(uint64_t block, RangeId range);
  void write(Patch& patch, ByteRange piece, const std::byte* source);
  void erase(uint64_t block);
  // Gives the frames back to the pool if no patch is left. The caller must hold no page's lock.
  void shrink();

  bool covers(const Patch& patch, ByteRange piece) const;
  // The bytes that the patch of `block` has, in address order.
  std::vector<ByteRange> runs(const Patch& patch, uint64_t block) const;
  // Copies the patched bytes of `piece` into `target`, which stands for the start of `piece`.
  void apply(const Patch& patch, ByteRange piece, std::byte* target) const;

  // For fetches that nobody waits for: each patch gets one. They are taken in address order.
  void mark_fetch_tried(Patch& patch);
  std::optional<uint64_t> next_untried();

  uint64_t used_bytes() const;
  uint32_t frames() const { return frames_.size(); }

 private:
  // Calls `visit(cell number, from, to)` for the cells' parts that `piece` has.
  template <typename Visit>
  void for_each_cell(ByteRange piece, Visit visit) const;

  const Geometry& geometry_;
  uint64_t frame_limit_;
  PagePool& pool_;
  DirtyQuota& quota_;
  const bool payload_;

  Map patches_;
  std::vector<PageId> frames_;
  Cell* free_ = nullptr;
  uint64_t free_cells_ = 0;
  uint64_t used_cells_ = 0;
  uint64_t untried_ = 0;
  uint64_t sweep_ = 0;
};

}  // namespace lull
