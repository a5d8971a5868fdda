#pragma once

#include <functional>
#include <optional>

#include "cache/dirty/dirty_set.h"
#include "cache/dirty/zero_ranges.h"
#include "cache/memory/patch_store.h"
#include "cache/memory/staging.h"
#include "cache/paths/page_access.h"
#include "cache/request_list.h"

namespace lull {

// The structures that the paths for reads, writes, write-back and flushes work on, and the few
// steps that must change several of them together. For the loop's thread, except where a member's
// own contract says more.
struct CacheState {
  struct Hooks {
    std::function<void()> run;  // Something has happened: see what can go on.
    std::function<void(RangeId)> on_dirty;
    std::function<void(const Completion&)> on_completion;
  };

  CacheState(EventLoop& event_loop, Storage& below, const Settings& settings, Journal* log,
             bool payload, Hooks engine_hooks);

  // Takes over the ranges that writers have made, if any. The caller must hold no page's lock.
  bool collect();
  // Lets `heir` replace the patches in its range. Those from before a barrier stay, superseded.
  void overwrite_patches(RangeId heir);
  // Turns the patch of an invalid block into data in `page`, if there is room for it to be dirty.
  // `base` is the block as the storage has it, or null if the patch covers it all. The change is
  // complete after finish_conversions(), once the page's lock is released.
  bool convert_patch(uint64_t block, const LockedPage& page, const std::byte* base);
  void finish_conversions();

  // Adds all that the cache knows of the page at `offset`: its data, zeroes and patches.
  void copy_known_bytes(uint64_t offset, std::vector<Journal::Piece>& pieces);

  // The request is done; its client is told before the loop's turn ends.
  void finish(Request& request, int error = 0);

  // A buffer for the storage. Without payload it is null, and there is always room.
  std::optional<std::byte*> take_buffer(uint64_t bytes);
  void give_back_buffer(const DiskRequest& request);

  EventLoop& loop;
  Storage& storage;
  Journal* const journal;
  const Hooks hooks;
  const Geometry geometry;
  Tuning tuning;
  Wakeup wakeup;
  Meters meters;
  PagePool pool;
  Intake intake;
  PageAccess access;
  DiskQueue queue;
  ZeroRanges zeroes;
  DirtySet dirty;
  PatchStore patches;
  Staging staging;
  RequestList finished;

 private:
  Timer poll_;
  std::vector<std::pair<RangeId, PageId>> converted_;
};

}  // namespace lull
