#pragma once

#include <deque>

#include "cache/dirty/logged_pages.h"
#include "cache/transfer/fetcher.h"

namespace lull {

// Reads spilled pages from the log, and checks each against its checksum: for reads, for partial
// writes, and to *reload* the pages of groups that are due. Reloading sweeps the disk in address
// order, a little ahead of write-back, and makes each page an ordinary queued range again.
//
// Nothing is pinned meanwhile. A page counts only if the index still has the same slot for it when
// the read returns. For the loop's thread.
class LogFetcher {
 public:
  struct Parts {
    Wakeup& wakeup;
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    PagePool& pool;
    DirtyQuota& quota;
    Staging& staging;
    DiskQueue& queue;
    DirtySet& dirty;
    LoggedPages& logged;
    Recorder& recorder;
    WriteBack& write_back;
    Fetcher& fetcher;
  };

  // Without a log nothing is ever spilled. One that shares the disk is read through the disk queue.
  LogFetcher(const Parts& parts, Storage* log, bool shares_disk)
      : parts_(parts), log_(log), shares_disk_(shares_disk) {}

  // The part lies in that page. It is delivered as the Fetcher's are.
  void fetch(const LoggedPages::Entry& entry, const FetchPart& part);
  // Reloads what there is room for, and starts the reads. Once in each turn of the loop.
  void run();
  // Whether reloading waits for memory.
  bool starved() const { return starved_; }
  bool idle() const {
    return in_flight_ == 0 && for_clients_.empty() && for_reloads_.empty() && lost_.empty();
  }

 private:
  struct Wanted {
    LoggedPages::Entry entry;
    std::optional<FetchPart> part;  // Without one it is a reload, which has claimed a dirty page.
  };
  // Pages that follow each other in the log.
  struct Read final : DiskRequest {
    Read(LogFetcher& fetcher, uint32_t index) : owner(fetcher), id(index) {}
    void complete() override { owner.completed(*this); }

    LogFetcher& owner;
    const uint32_t id;
    bool alone = false;
    std::vector<Wanted> pages;
  };

  void want(const Wanted& page);
  void reload();
  std::optional<LoggedPages::Entry> next_due();
  void start_reads(std::deque<Read*>& unstarted, uint32_t most_in_flight);
  void completed(Read& read);
  void conclude(const Wanted& page, const std::byte* data, int error);
  bool make_dirty(const LoggedPages::Entry& entry, LockedPage page);
  void set_aside(LoggedPages::Entry entry, int error);
  bool is_alone(const LoggedPages::Entry& entry) const {
    return parts_.dirty[entry.group].length == parts_.geometry.page_bytes();
  }
  ByteRange bytes_of(const LoggedPages::Entry& entry) const {
    return parts_.geometry.page_at(entry.page * parts_.geometry.page_bytes());
  }

  const Parts parts_;
  Storage* const log_;
  const bool shares_disk_;
  Recycler<Read> reads_;
  std::deque<Read*> for_clients_;  // Neither kind has started.
  std::deque<Read*> for_reloads_;
  absl::flat_hash_map<uint32_t, uint32_t> failed_attempts_;  // By the block of the log.
  std::vector<Wanted> lost_;
  uint32_t in_flight_ = 0;
  uint64_t buffered_bytes_ = 0;
  uint32_t reloading_ = 0;
  // The page numbers that are left of the current sweep.
  uint64_t sweep_from_ = 0;
  uint64_t sweep_to_ = 0;
  bool starved_ = false;
  std::optional<uint32_t> no_room_at_;  // The quota in use when a page could not be reloaded.
};

}  // namespace lull
