#include "storage/nbd/nbd_job.h"

#include <algorithm>
#include <cstring>

namespace lull {
namespace {

// Enough to keep a server's threads busy, while other requests still get in between.
constexpr int kMostCommandsInFlightPerJob = 16;

// These are all hints, or have an answer that is true of any export.
bool has_no_command(IoOp op, const NbdExport& offer) {
  return (op == IoOp::kFlush && !offer.can_flush) || (op == IoOp::kExtents && !offer.can_map) ||
         (op == IoOp::kDiscard && !offer.can_trim && !offer.can_fast_zero);
}

}  // namespace

bool NbdJob::wants_to_send() const {
  return !all_sent_ && error_ == 0 && pending_ < kMostCommandsInFlightPerJob;
}

void NbdJob::send_next(NbdConnection& connection, uint32_t block_size,
                       std::span<const std::byte> zeroes) {
  const NbdExport& offer = connection.offer();
  const IoOp op = request_->op;
  if (has_no_command(op, offer)) return settle(0);

  const bool writes_zeroes = op == IoOp::kZero && !offer.can_zero;
  const uint64_t most = writes_zeroes ? std::min<uint64_t>(offer.largest_payload, zeroes.size())
                        : op == IoOp::kRead || op == IoOp::kWrite ? offer.largest_payload
                                                                  : offer.largest_range;
  const uint64_t offset = request_->offset + sent_bytes_;
  const uint64_t length = std::min(request_->length - sent_bytes_,
                                   std::max<uint64_t>(round_down(most, block_size), block_size));
  nbd_handle* const nbd = connection.handle();
  const nbd_completion_callback reply{on_reply, this, nullptr};
  const uint32_t fua = request_->fua ? LIBNBD_CMD_FLAG_FUA : 0;
  ++pending_;
  int64_t cookie = 0;
  switch (op) {
    case IoOp::kRead:
      cookie = nbd_aio_pread(nbd, request_->data + sent_bytes_, length, offset, reply, 0);
      break;
    case IoOp::kWrite:
      cookie = nbd_aio_pwrite(nbd, request_->data + sent_bytes_, length, offset, reply, fua);
      break;
    case IoOp::kZero:
      // Never a trim, after which the protocol promises no particular contents.
      cookie = writes_zeroes
                   ? nbd_aio_pwrite(nbd, zeroes.data(), length, offset, reply, fua)
                   : nbd_aio_zero(nbd, length, offset, reply,
                                  fua | (request_->may_trim ? 0 : LIBNBD_CMD_FLAG_NO_HOLE));
      break;
    case IoOp::kDiscard:
      // A server must refuse a fast zero that it could only do by writing.
      cookie = offer.can_trim ? nbd_aio_trim(nbd, length, offset, reply, 0)
                              : nbd_aio_zero(nbd, length, offset, reply, LIBNBD_CMD_FLAG_FAST_ZERO);
      break;
    case IoOp::kFlush:
      cookie = nbd_aio_flush(nbd, reply, 0);
      break;
    case IoOp::kExtents:
      cookie = nbd_aio_block_status(nbd, length, offset, {on_extents, this, nullptr}, reply, 0);
      break;
  }
  sent_bytes_ += length;
  all_sent_ = sent_bytes_ == request_->length || op == IoOp::kExtents;
  if (cookie < 0) {
    --pending_;
    error_ = nbd_get_errno() != 0 ? nbd_get_errno() : EIO;
  }
}

void NbdJob::settle(int error) {
  all_sent_ = true;
  error_ = error;
}

void NbdJob::start_over() {
  if (request_->op == IoOp::kExtents) request_->extents->clear();
  *this = NbdJob(*request_);
}

int NbdJob::on_reply(void* context, int* error) {
  NbdJob& job = *static_cast<NbdJob*>(context);
  --job.pending_;
  const bool hint_declined = job.request_->op == IoOp::kDiscard && *error == ENOTSUP;
  // ESHUTDOWN must not be hidden by another command's error, since it ends the connection.
  if (*error != 0 && !hint_declined && job.error_ != ESHUTDOWN) job.error_ = *error;
  return 1;
}

int NbdJob::on_extents(void* context, const char* name, uint64_t offset, uint32_t* entries,
                       size_t count, int*) {
  const IoRequest& request = *static_cast<NbdJob*>(context)->request_;
  if (std::strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) != 0 || !request.extents->empty()) return 0;
  const uint64_t end = request.offset + request.length;
  for (size_t i = 0; i + 1 < count && offset < end && entries[i] > 0;
       offset += entries[i], i += 2) {
    request.extents->push_back({offset, std::min<uint64_t>(entries[i], end - offset),
                                (entries[i + 1] & LIBNBD_STATE_HOLE) != 0,
                                (entries[i + 1] & LIBNBD_STATE_ZERO) != 0});
  }
  return 0;
}

}  // namespace lull
