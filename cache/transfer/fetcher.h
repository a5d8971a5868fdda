#pragma once

#include "cache/transfer/write_back.h"

namespace lull {

// A piece of a request that waits for a fetch. A write waits with an empty one.
struct FetchPart {
  Request* request;
  ByteRange bytes;
  bool joined;  // The fetch is another's, so its failure is no reason to fail.
};

// Reads from the storage into pages, for reads, read-ahead and partial writes. A page is pinned
// from before the read is queued, and gets only the blocks that are still invalid when it returns,
// so a late fetch overwrites nothing newer. For the loop's thread.
class Fetcher {
 public:
  struct Fetch final : DiskRequest {
    struct Pin {
      uint64_t offset;
      PageId page;
    };

    Fetch(Fetcher& fetcher, uint32_t index) : owner(fetcher), id(index) {}
    void complete() override { owner.completed(*this); }

    Fetcher& owner;
    const uint32_t id;
    std::vector<Pin> pins;
    std::vector<FetchPart> parts;
    bool scan = false;
    bool background = false;
    bool for_old_version = false;
  };

  Fetcher(CacheState& state, WriteBack& write_back) : state_(state), write_back_(write_back) {}

  // A fetch starts as one page, may be made longer and given pins and parts, and is then queued.
  Fetch& open(ByteRange page);
  void pin(Fetch& fetch, const LockedPage& page, uint64_t offset);
  void add_part(uint32_t fetch, const FetchPart& part);
  void queue(Fetch& fetch) { state_.queue.push_read(fetch); }
  // Reads leave most of the pool alone; beyond this share they pass the cache by.
  bool may_pin() const { return pinned_ < state_.pool.size() / 4; }

  // For a partial write: the fetch of this page, queued now unless one is under way.
  Fetch& fetch_for_write(const LockedPage& page, uint64_t offset);
  // The same for a patch that nobody waits for. False if there is no page for it now.
  bool fetch_for_patch(uint64_t block, bool background);
  // Queues such fetches as `fetch=async-bg` or `auto` calls for.
  void fetch_in_background();
  // Fetches the block of a patch that is due, and queues it again as data.
  Launch complete_patch(RangeId id);

  // Gives the storage a read from the disk queue.
  Launch start(DiskRequest& read);

  // Parts that must look at the cache again. They still count in Request::Progress::parts.
  std::vector<FetchPart>& reads_to_retry() { return reads_to_retry_; }
  // Writes whose fetch has ended, with Request::error set if it has failed.
  RequestList& writes_to_resume() { return writes_to_resume_; }

 private:
  void completed(Fetch& fetch);
  bool fill(Fetch& fetch, const Fetch::Pin& pin);
  void fill_old_version(const Fetch& fetch);
  void requeue_patches(const Fetch& fetch);

  CacheState& state_;
  WriteBack& write_back_;
  Recycler<Fetch> fetches_;
  uint32_t pinned_ = 0;
  uint32_t in_background_ = 0;
  std::vector<FetchPart> reads_to_retry_;
  RequestList writes_to_resume_;
};

}  // namespace lull
