#include "storage/file/file_storage.h"

#include <liburing.h>

#include "common/error.h"
#include "common/log.h"
#include "storage/file/claim/intruder_watch.h"
#include "storage/file/worker_pool.h"

namespace lull {
namespace {

class FileStorage final : public Storage {
 public:
  FileStorage(RealLoop& loop, const std::string& path, const ImageFile::Options& options,
              bool use_ring)
      : file_(path, options),
        wants_ring_(use_ring),
        pool_(loop, file_),
        intruders_(loop, file_),
        batch_(loop, [this] { send_batch(); }),
        watch_(loop, [this](short) { reap(); }) {}

  ~FileStorage() override {
    if (!has_ring_) return;
    // The kernel may still be using the buffers of what was sent.
    io_uring_cqe* cqe = nullptr;
    for (unsigned left = in_ring_ - io_uring_sq_ready(&ring_); left > 0;) {
      if (io_uring_wait_cqe(&ring_, &cqe) != 0) continue;
      io_uring_cqe_seen(&ring_, cqe);
      --left;
    }
    io_uring_queue_exit(&ring_);
  }

  const StorageInfo& info() const override { return file_.info(); }
  std::string trouble() const override { return intruders_.trouble(); }
  std::string loss() const override { return file_.loss(); }

  void start() override {
    pool_.allow_threads();
    intruders_.start();
    if (!wants_ring_) return;
    const int error = -io_uring_queue_init(kRingEntries, &ring_, 0);
    has_ring_ = error == 0;
    if (has_ring_) return watch_.watch(ring_.ring_fd, POLLIN);
    log::info("io_uring is not available ({}), so threads do the I/O", errno_text(error));
  }

  void grow(std::optional<uint64_t> bytes, const OnLoop& on_loop) override {
    const uint64_t size = file_.extend(bytes);
    on_loop([&] { file_.set_size(size); });
  }

  void submit(IoRequest& request) override {
    if (!has_ring_ || in_ring_ == kRingEntries || !file_.is_plain(request) ||
        request.length > kGiB) {
      return pool_.submit(request);
    }
    io_uring_sqe* sqe = io_uring_get_sqe(&ring_);
    if (request.op == IoOp::kRead) {
      io_uring_prep_read(sqe, file_.fd(), request.data, request.length, request.offset);
    } else if (request.op == IoOp::kWrite) {
      io_uring_prep_write(sqe, file_.fd(), request.data, request.length, request.offset);
    } else {
      io_uring_prep_fsync(sqe, file_.fd(), IORING_FSYNC_DATASYNC);
    }
    io_uring_sqe_set_data(sqe, &request);
    ++in_ring_;
    // All that this turn of the loop submits goes in one system call.
    if (!batch_.armed()) batch_.arm(TimePoint());
  }

 private:
  static constexpr unsigned kRingEntries = 256;

  void send_batch() {
    io_uring_submit(&ring_);
    if (io_uring_sq_ready(&ring_) > 0) batch_.arm_after(1ms);
    reap();
  }

  void reap() {
    for (io_uring_cqe* cqe = nullptr; io_uring_peek_cqe(&ring_, &cqe) == 0;) {
      IoRequest& request = *static_cast<IoRequest*>(io_uring_cqe_get_data(cqe));
      const int result = cqe->res;
      io_uring_cqe_seen(&ring_, cqe);
      --in_ring_;
      // A blocking call finishes a short transfer, or finds out why it was short. A flush is never
      // repeated: the second would report success for what the first has lost.
      const bool interrupted = result == -EINTR || result == -EAGAIN || result == -ECANCELED;
      if (request.op != IoOp::kFlush &&
          (interrupted || (result >= 0 && static_cast<uint64_t>(result) < request.length))) {
        pool_.submit(request, std::max(result, 0));
        continue;
      }
      request.error = std::max(-result, 0);
      if (request.op == IoOp::kFlush) request.error = ImageFile::flush_error(request.error);
      request.complete();
    }
  }

  ImageFile file_;
  const bool wants_ring_;
  WorkerPool pool_;
  IntruderWatch intruders_;
  io_uring ring_{};
  bool has_ring_ = false;
  unsigned in_ring_ = 0;
  Timer batch_;
  FdWatch watch_;
};

}  // namespace

std::unique_ptr<Storage> open_file_storage(RealLoop& loop, const std::string& path,
                                           const ImageFile::Options& options, bool use_ring) {
  return std::make_unique<FileStorage>(loop, path, options, use_ring);
}

std::unique_ptr<Storage> open_file_setting(RealLoop& loop, const Settings& settings) {
  return open_file_storage(loop, settings.file,
                           {.read_only = settings.read_only,
                            .direct = settings.direct,
                            .create_size = settings.size,
                            .refuse_containers = settings.format != ImageFormat::kRaw,
                            .may_be_created = true});
}

}  // namespace lull
