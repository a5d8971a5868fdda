#pragma once

#include "cache/request_list.h"
#include "cache/transfer/write_back.h"

namespace lull {

// A piece of a request that waits for a fetch. A write waits with an empty one.
struct FetchPart {
  Request* request;
  ByteRange bytes;
  bool joined;  // The fetch is another's or a wider one, so its failure is no reason to fail.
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

  struct Parts {
    Wakeup& wakeup;
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    Meters& meters;
    PagePool& pool;
    DirtyQuota& quota;
    PatchStore& patches;
    Staging& staging;
    DiskQueue& queue;
    DirtySet& dirty;
    Collector& collector;
    Recorder& recorder;
    WriteBack& write_back;
    Outbox& outbox;
  };

  explicit Fetcher(const Parts& parts) : parts_(parts) {}

  // A fetch starts as one page, may be made longer and given pins and parts, and is then queued.
  Fetch& open(ByteRange page);
  void pin(Fetch& fetch, const LockedPage& page, uint64_t offset);
  void add_part(uint32_t fetch, const FetchPart& part);
  void queue(Fetch& fetch) { parts_.queue.push(fetch); }
  // Reads leave most of the pool alone; beyond this share they pass the cache by.
  bool may_pin() const { return pinned_ < parts_.pool.size() / 4; }

  // For a partial write: the fetch of this page, queued now unless one is under way.
  Fetch& fetch_for_write(const LockedPage& page, uint64_t offset);
  // The same for a patch that nobody waits for. False if there is no page for it now.
  bool fetch_for_patch(uint64_t block, bool background);
  // Queues such fetches as `fetch=async-bg` or `auto` calls for.
  void fetch_in_background();
  // Fetches the block of a patch that is due, and queues it again as data.
  Launch complete_patch(RangeId id);

  // Turns the patch of an invalid block into data in `page`, if there is room for it to be dirty.
  // `base` is the block as the storage has it, or null if the patch covers it all. The change is
  // complete after finish_conversions(), once the page's lock is released.
  bool convert_patch(uint64_t block, const LockedPage& page, const std::byte* base);
  void finish_conversions();

  // Gives the storage a read from the disk queue.
  Launch start(DiskRequest& read);

  // Ends the wait of a part. `data` is what was read from `offset` on, and may not be `current`.
  void deliver(const FetchPart& part, int error, bool current, const std::byte* data,
               uint64_t offset);

  // Parts that must look at the cache again. They still count in Request::Progress::parts.
  std::vector<FetchPart>& reads_to_retry() { return reads_to_retry_; }
  // Writes whose fetch has ended, with Request::error set if it has failed.
  RequestList& writes_to_resume() { return writes_to_resume_; }

 private:
  void completed(Fetch& fetch);
  bool fill(Fetch& fetch, const Fetch::Pin& pin);
  void fill_old_version(const Fetch& fetch);
  void requeue_patches(const Fetch& fetch);

  const Parts parts_;
  Recycler<Fetch> fetches_;
  uint32_t pinned_ = 0;
  uint32_t in_background_ = 0;
  std::vector<FetchPart> reads_to_retry_;
  RequestList writes_to_resume_;
  std::vector<std::pair<RangeId, PageId>> converted_;
};

}  // namespace lull
