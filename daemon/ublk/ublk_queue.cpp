#include "daemon/ublk/ublk_queue.h"

#include <sys/eventfd.h>
#include <sys/mman.h>

#include "common/error.h"

namespace lull {
namespace {

constexpr uint64_t kEventTag = UINT32_MAX;

}  // namespace

UblkQueue::UblkQueue(Disk& disk, const UblkControl& control, int device_fd,
                     const ublksrv_ctrl_dev_info& info, uint16_t index)
    : disk_(disk),
      device_fd_(device_fd),
      index_(index),
      fetch_opcode_(control.io_opcode(UBLK_IO_FETCH_REQ)),
      commit_opcode_(control.io_opcode(UBLK_IO_COMMIT_AND_FETCH_REQ)),
      buffers_(size_t{info.queue_depth} * info.max_io_buf_bytes),
      slots_(info.queue_depth),
      ring_(2 * info.queue_depth, 0),
      descriptor_bytes_(round_up(info.queue_depth * sizeof(ublksrv_io_desc), getpagesize())),
      event_fd_(eventfd(0, EFD_CLOEXEC)) {
  const uint64_t stride = round_up(UBLK_MAX_QUEUE_DEPTH * sizeof(ublksrv_io_desc), getpagesize());
  descriptors_ = mmap(nullptr, descriptor_bytes_, PROT_READ, MAP_SHARED | MAP_POPULATE, device_fd,
                      static_cast<off_t>(UBLKSRV_CMD_BUF_OFFSET + index * stride));
  if (descriptors_ == MAP_FAILED || !event_fd_) throw_errno("ublk: cannot map a queue");
  // The kernel copies into these while it writes back, when memory may be out of reach.
  madvise(buffers_.data(), buffers_.size(), MADV_POPULATE_WRITE);
  for (size_t tag = 0; tag < slots_.size(); ++tag) {
    slots_[tag].queue = this;
    slots_[tag].tag = tag;
    slots_[tag].data = buffers_.data() + tag * info.max_io_buf_bytes;
  }
  thread_ = std::thread([this] { serve(); });
}

UblkQueue::~UblkQueue() {
  thread_.join();
  munmap(descriptors_, descriptor_bytes_);
}

void UblkQueue::Slot::complete() {
  const int event_fd = queue->event_fd_.get();
  queue->completed_.put(*this);
  eventfd_write(event_fd, 1);
}

void UblkQueue::serve() {
  for (const Slot& slot : slots_) send(slot, fetch_opcode_, 0);
  await_completions();
  for (size_t live = slots_.size(); live > 0;) {
    io_uring_submit_and_wait(ring_.get(), 1);
    for (io_uring_cqe* cqe = nullptr; io_uring_peek_cqe(ring_.get(), &cqe) == 0;) {
      const uint64_t tag = cqe->user_data;
      const int result = cqe->res;
      io_uring_cqe_seen(ring_.get(), cqe);
      if (tag == kEventTag) {
        await_completions();
        for (RequestList done = completed_.take(); !done.empty();)
          answer(static_cast<Slot&>(done.pop_front()));
      } else if (result == UBLK_IO_RES_OK) {
        begin(slots_[tag]);
      } else {
        --live;
      }
    }
  }
}

void UblkQueue::begin(Slot& slot) {
  const ublksrv_io_desc& asked = static_cast<const ublksrv_io_desc*>(descriptors_)[slot.tag];
  switch (ublksrv_get_op(&asked)) {
    case UBLK_IO_OP_READ:
      slot.op = Op::kRead;
      break;
    case UBLK_IO_OP_WRITE:
      slot.op = Op::kWrite;
      break;
    case UBLK_IO_OP_FLUSH:
      slot.op = Op::kFlush;
      break;
    case UBLK_IO_OP_DISCARD:
      slot.op = Op::kTrim;
      break;
    case UBLK_IO_OP_WRITE_ZEROES:
      slot.op = Op::kZero;
      break;
    default:
      return send(slot, commit_opcode_, -EOPNOTSUPP);
  }
  slot.fua = (asked.op_flags & UBLK_IO_F_FUA) != 0;
  slot.may_trim = (asked.op_flags & UBLK_IO_F_NOUNMAP) == 0;
  slot.offset = slot.op == Op::kFlush ? 0 : asked.start_sector * kSectorBytes;
  slot.length = uint64_t{asked.nr_sectors} * kSectorBytes;
  if (disk_.submit(slot)) answer(slot);
}

void UblkQueue::answer(const Slot& slot) {
  const bool moves_data = slot.op == Op::kRead || slot.op == Op::kWrite;
  send(slot, commit_opcode_,
       slot.error != 0 ? -slot.error
       : moves_data    ? static_cast<int>(slot.length)
                       : 0);
}

void UblkQueue::send(const Slot& slot, uint32_t opcode, int result) {
  ublksrv_io_cmd command{.q_id = index_, .tag = slot.tag, .result = result};
  command.addr = reinterpret_cast<uintptr_t>(slot.data);
  ring_.prepare_command(device_fd_, opcode, &command, sizeof(command), slot.tag);
}

void UblkQueue::await_completions() {
  io_uring_sqe* sqe = io_uring_get_sqe(ring_.get());
  io_uring_prep_read(sqe, event_fd_.get(), &event_count_, sizeof(event_count_), 0);
  sqe->user_data = kEventTag;
}

}  // namespace lull
