#include "storage/nbd/nbd_jobs.h"

#include <algorithm>
#include <cerrno>
#include <map>

namespace lull {
namespace {

// qemu-nbd and nbdkit work on this many requests of a connection. The others wait in the socket.
constexpr size_t kRequestsPerNbdConnection = 16;

bool changes_data(IoOp op) {
  return op == IoOp::kWrite || op == IoOp::kZero || op == IoOp::kDiscard;
}

}  // namespace

void NbdJobs::drop(const IoRequest& request) {
  entries_.remove_if([&](const Entry& entry) { return &entry.job.request() == &request; });
}

bool NbdJobs::holds(const IoRequest& request) const {
  return std::ranges::any_of(entries_,
                             [&](const Entry& entry) { return &entry.job.request() == &request; });
}

bool NbdJobs::in_flight_on(const NbdConnection& connection) const {
  return std::ranges::any_of(entries_, [&](const Entry& entry) {
    return entry.job.in_flight() && entry.connection == &connection;
  });
}

bool NbdJobs::in_flight_beside(const NbdConnection* connection) const {
  return std::ranges::any_of(entries_, [&](const Entry& entry) {
    return entry.job.in_flight() && entry.connection != connection;
  });
}

bool NbdJobs::any_finished() const {
  return std::ranges::any_of(entries_, [](const Entry& entry) { return entry.job.finished(); });
}

bool NbdJobs::dismissed() const {
  return std::ranges::any_of(entries_,
                             [](const Entry& entry) { return entry.job.error() == ESHUTDOWN; });
}

void NbdJobs::send(NbdConnection& first, NbdSpares& spares, const IoRequest* own_flush) {
  std::vector<NbdConnection*> connections = spares.usable();
  connections.insert(connections.begin(), &first);
  std::map<NbdConnection*, size_t> load;
  for (const Entry& entry : entries_) load[entry.connection] += entry.job.in_flight();
  for (Entry& entry : entries_) {
    const IoRequest& request = entry.job.request();
    if (!entry.job.wants_to_send() || (own_flush != nullptr && &request != own_flush)) continue;
    if (entry.connection == nullptr) {
      // The first that has room, and else the one with the least to do.
      entry.connection = request.op == IoOp::kFlush
                             ? &first
                             : std::ranges::min(connections, {}, [&](NbdConnection* each) {
                                 return std::max(load[each] + 1, kRequestsPerNbdConnection);
                               });
      if (++load[entry.connection] > kRequestsPerNbdConnection) spares.want_more();
    }
    while (entry.job.wants_to_send() && !entry.connection->broken())
      send_next(entry, first.offer(), own_flush != nullptr);
  }
}

void NbdJobs::send_next(Entry& entry, const NbdExport& offer, bool is_own_flush) {
  const IoOp op = entry.job.request().op;
  if (changes_data(op) && offer.read_only) return entry.job.settle(EROFS);
  if (op == IoOp::kFlush) {
    entry.covers = changes_;
    // The loss is for the engine to hear of.
    if (lost_changes_) {
      lost_changes_ = is_own_flush;
      return entry.job.settle(ESTALE);
    }
    if (info_.can_flush && !offer.can_flush && has_unflushed_changes())
      return entry.job.settle(ENOTSUP);
  }
  entry.job.send_next(*entry.connection, info_.block_size, {zeroes_.data(), zeroes_.size()});
}

void NbdJobs::spare_closed(const NbdConnection* spare) {
  for (Entry& entry : entries_) {
    if (entry.connection != spare) continue;
    entry.job.start_over();
    entry.connection = nullptr;
  }
}

void NbdJobs::all_closed(TimePoint now) {
  lost_changes_ |= has_unflushed_changes();
  for (Entry& entry : entries_) {
    lost_changes_ |= entry.job.error() == ESTALE;
    entry.job.start_over();
    entry.connection = nullptr;
    entry.waiting_since = std::min(entry.waiting_since, now);
  }
}

void NbdJobs::give_up(TimePoint since) {
  for (Entry& entry : entries_) {
    if (entry.waiting_since <= since) entry.job.settle(EIO);
  }
}

std::vector<IoRequest*> NbdJobs::take_finished() {
  std::vector<IoRequest*> finished;
  entries_.remove_if([&](const Entry& entry) {
    // What a broken connection has failed is sent again.
    if (entry.connection != nullptr && entry.connection->broken()) return false;
    if (!entry.job.finished() || entry.job.error() == ESHUTDOWN) return false;
    finished.push_back(&conclude(entry));
    return true;
  });
  return finished;
}

IoRequest& NbdJobs::conclude(const Entry& entry) {
  IoRequest& request = entry.job.request();
  request.error = entry.job.error();
  if (changes_data(request.op)) ++changes_;
  if (request.op == IoOp::kFlush && request.error == 0) flushed_ = std::max(flushed_, entry.covers);
  if (request.op == IoOp::kExtents && request.extents->empty())
    request.extents->push_back({request.offset, request.length});
  return request;
}

}  // namespace lull
