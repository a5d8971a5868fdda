#pragma once

#include "cache/direct/direct_flusher.h"
#include "cache/memory/geometry.h"
#include "cache/memory/payload.h"
#include "cache/memory/staging.h"
#include "common/recycler.h"

namespace lull {

// Every request under policy=none. It goes to the storage as it is, except for what the storage's
// contract demands: a long request is cut to fit the buffers, a change to part of a block reads
// that block first, and two changes to one block never fly together. Under
// queue-order=deadline, adjacent requests that wait are merged, as in Linux. For the loop's thread.
class DirectPath {
 public:
  struct Parts {
    const EventLoop& loop;
    Wakeup& wakeup;
    Storage& storage;
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    Staging& staging;
    DiskQueue& queue;
    DirectFlusher& flusher;
    Outbox& outbox;
    bool flushes;  // False if flushes and FUA are to do nothing.
  };

  explicit DirectPath(const Parts& parts) : parts_(parts) {}

  // For any request but a map.
  void submit(Request& request);
  // Starts what the storage has room for. Returns when it has to run again at the latest.
  TimePoint run();

 private:
  // One request to the storage, for the bytes `wanted` of a client's.
  struct Piece final : DiskRequest {
    Piece(DirectPath& path, uint32_t index) : owner(path), id(index) {}
    void complete() override { owner.completed(*this); }

    DirectPath& owner;
    const uint32_t id;
    Request* request = nullptr;
    ByteRange wanted;
    bool staged = false;  // Its buffer is not the client's.
    bool may_merge = false;
    // Those whose bytes it carries: itself, and the neighbours that it has taken along.
    std::vector<Piece*> members;
  };

  void add_read(Request& request);
  void add_change(Request& request);
  void add(Request& request, IoOp op, ByteRange wanted);
  void enqueue(Piece& piece);
  RequestLine& line_of(const Piece& piece) { return piece.op == IoOp::kRead ? reads_ : changes_; }
  uint32_t depth() const;
  void merge_neighbours(Piece& piece);
  void start_or_park(Piece& piece);
  bool give_buffer(Piece& piece);
  void copy_in(Piece& piece) const;
  void copy_out(const Piece& piece) const;
  void completed(Piece& piece);
  void retire(Piece& piece, int error);
  void piece_done(Request& request);

  const Parts parts_;
  Recycler<Piece> pieces_;
  RequestLine reads_;
  RequestLine changes_;
  uint64_t arrivals_ = 0;
  QueueOrders orders_;
  // Their turn has come, but they wait for a buffer or for a change to the same block.
  std::vector<Piece*> parked_;
  std::vector<const Piece*> changing_;
  uint32_t in_flight_ = 0;
  bool buffers_short_ = false;
};

}  // namespace lull
