#include "storage/nbd_storage.h"

#include <libnbd.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cstring>
#include <list>

#include "common/error.h"
#include "common/log.h"
#include "common/mapping.h"

namespace lull {
namespace {

using NbdHandle = std::unique_ptr<nbd_handle, decltype(&nbd_close)>;

std::string nbd_error_text() {
  const char* text = nbd_get_error();
  return text != nullptr ? text : "the connection was closed";
}

NbdHandle new_nbd_handle() {
  NbdHandle handle(nbd_create(), nbd_close);
  if (!handle) throw Error(nbd_error_text());
  nbd_add_meta_context(handle.get(), LIBNBD_CONTEXT_BASE_ALLOCATION);
  nbd_set_uri_allow_local_file(handle.get(), true);  // TLS keys: the URI is the user's own.
  nbd_set_pread_initialize(handle.get(), false);
  // The last block of a disk may be short. Everything else is aligned.
  nbd_set_strict_mode(handle.get(), nbd_get_strict_mode(handle.get()) & ~LIBNBD_STRICT_ALIGN);
  return handle;
}

// A host that dies with our request in hand sends nothing more. The kernel finds out in half a
// minute, and a server that is only slow is left in peace. No effect on a Unix socket.
void keep_alive(int socket) {
  const auto set = [&](int level, int name, int value) {
    setsockopt(socket, level, name, &value, sizeof(value));
  };
  set(IPPROTO_TCP, TCP_KEEPIDLE, 15);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 5);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
}

class NbdStorage final : public Storage {
 public:
  NbdStorage(RealLoop& loop, const std::string& uri, bool read_only, Duration patience)
      : loop_(loop),
        patience_(patience),
        handle_(new_nbd_handle()),
        watch_(loop, [this](short events) { on_ready(events); }),
        soon_(loop, [this] { advance(); }),
        retry_(loop, [this] { reconnect(); }) {
    if (nbd_connect_uri(handle_.get(), uri.c_str()) != 0) {
      throw Error("cannot connect to " + uri + ": " + nbd_error_text());
    }
    info_ = {.size = static_cast<uint64_t>(nbd_get_size(handle_.get())),
             .block_size = smallest_request(),
             .read_only = read_only || nbd_is_read_only(handle_.get()) == 1,
             .rotational = nbd_is_rotational(handle_.get()) == 1,
             .fast_zero = nbd_can_zero(handle_.get()) == 1,
             .name = uri,
             .identity = "nbd " + uri};
    if (info_.size == 0 || info_.size > kPiB) throw Error(uri + " is empty or larger than 1 PiB");
    keep_alive(nbd_aio_get_fd(handle_.get()));
    // What an earlier client wrote is read as if it were durable, so it has to be.
    if (!info_.read_only && nbd_can_flush(handle_.get()) == 1 && nbd_flush(handle_.get(), 0) != 0)
      log::warn("cannot flush {}: {}", uri, nbd_error_text());
    connected_ = true;
  }

  // The handle goes first, since closing it reports on the jobs.
  ~NbdStorage() override {
    if (connected_) nbd_aio_disconnect(handle_.get(), 0);
    handle_.reset();
  }

  const StorageInfo& info() const override { return info_; }
  void start() override { advance(); }
  std::string trouble() const override {
    return connected_ ? "" : info_.name + " is away: " + cause_;
  }

  void submit(IoRequest& request) override {
    request.error = 0;
    jobs_.push_back({&request, connected_ ? kNever : loop_.now()});
    if (!soon_.armed()) soon_.arm(TimePoint());
  }

 private:
  // A request, sent in as many commands as the server's limits call for.
  struct Job {
    IoRequest* request;
    TimePoint waiting_since;  // When it first found the server away.
    uint64_t sent = 0;
    bool all_sent = false;
    int pending = 0;
    int error = 0;
    uint64_t covers = 0;  // For a flush: the changes that were complete when it was sent.
  };

  uint32_t smallest_request() const {
    return std::max<int64_t>(kSectorBytes, nbd_get_block_size(handle_.get(), LIBNBD_SIZE_MINIMUM));
  }

  uint64_t largest_request(IoOp op) const {
    const int64_t told = nbd_get_block_size(handle_.get(), LIBNBD_SIZE_MAXIMUM);
    const bool moves_data = op == IoOp::kRead || op == IoOp::kWrite;
    uint64_t most = moves_data ? 32 * kMiB : kGiB;
    if (op == IoOp::kZero && nbd_can_zero(handle_.get()) != 1) most = zeroes_.size();
    // The limit is for payloads, but some servers hold every command to it.
    return round_down(told > 0 ? std::min<uint64_t>(most, told) : most, info_.block_size);
  }

  static int on_reply(void* context, int* error) {
    Job& job = *static_cast<Job*>(context);
    --job.pending;
    if (*error != 0) job.error = *error;
    return 1;
  }

  static int on_extents(void* context, const char* name, uint64_t offset, uint32_t* entries,
                        size_t count, int*) {
    const IoRequest& request = *static_cast<Job*>(context)->request;
    if (std::strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) != 0 || !request.extents->empty())
      return 0;
    const uint64_t end = request.offset + request.length;
    for (size_t i = 0; i + 1 < count && offset < end && entries[i] > 0;
         offset += entries[i], i += 2) {
      request.extents->push_back({offset, std::min<uint64_t>(entries[i], end - offset),
                                  (entries[i + 1] & LIBNBD_STATE_HOLE) != 0,
                                  (entries[i + 1] & LIBNBD_STATE_ZERO) != 0});
    }
    return 0;
  }

  void send(Job& job) {
    nbd_handle* const nbd = handle_.get();
    const IoRequest& request = *job.request;
    const uint64_t offset = request.offset + job.sent;
    const uint64_t length = std::min(request.length - job.sent, largest_request(request.op));
    std::byte* const data = request.data != nullptr ? request.data + job.sent : zeroes_.data();
    const nbd_completion_callback reply{on_reply, &job, nullptr};
    job.sent += length;
    job.all_sent = job.sent == request.length || request.op == IoOp::kExtents;
    job.covers = changes_;
    if (request.op == IoOp::kFlush && std::exchange(lost_changes_, false)) {
      job.error = ESTALE;
      return;
    }
    if (request.op == IoOp::kFlush && nbd_can_flush(nbd) != 1) return;
    if (request.op == IoOp::kExtents &&
        nbd_can_meta_context(nbd, LIBNBD_CONTEXT_BASE_ALLOCATION) != 1)
      return;

    ++job.pending;
    int64_t cookie = 0;
    if (request.op == IoOp::kRead) {
      cookie = nbd_aio_pread(nbd, data, length, offset, reply, 0);
    } else if (request.op == IoOp::kFlush) {
      cookie = nbd_aio_flush(nbd, reply, 0);
    } else if (request.op == IoOp::kExtents) {
      cookie = nbd_aio_block_status(nbd, length, offset, {on_extents, &job, nullptr}, reply, 0);
    } else if (request.op == IoOp::kZero && nbd_can_zero(nbd) == 1) {
      // Never a trim, after which the protocol promises no particular contents.
      cookie =
          nbd_aio_zero(nbd, length, offset, reply, request.may_trim ? 0 : LIBNBD_CMD_FLAG_NO_HOLE);
    } else {
      cookie = nbd_aio_pwrite(nbd, data, length, offset, reply, 0);
    }
    if (cookie < 0) {
      --job.pending;
      job.error = nbd_get_errno() != 0 ? nbd_get_errno() : EIO;
    }
  }

  bool is_broken() const {
    return nbd_aio_is_dead(handle_.get()) == 1 || nbd_aio_is_closed(handle_.get()) == 1;
  }

  void on_ready(short events) {
    const unsigned direction = nbd_aio_get_direction(handle_.get());
    if ((events & ~POLLOUT) != 0 && (direction & LIBNBD_AIO_DIRECTION_READ) != 0) {
      nbd_aio_notify_read(handle_.get());
    } else {
      nbd_aio_notify_write(handle_.get());
    }
    advance();
  }

  void advance() {
    constexpr int kMostPendingInJob = 16;
    if (handle_ && !connected_ && nbd_aio_is_ready(handle_.get()) == 1) welcome_back();
    // A server that is shutting down waits for its clients to leave. Its last replies come first,
    // so that no write of this connection lands after one of the next.
    const bool dismissed =
        std::ranges::any_of(jobs_, [](const Job& job) { return job.error == ESHUTDOWN; });
    for (Job& job : jobs_) {
      while (connected_ && !dismissed && !job.all_sent && job.error == 0 &&
             job.pending < kMostPendingInJob)
        send(job);
    }
    const bool answered = std::ranges::none_of(jobs_, &Job::pending);
    if (handle_ && ((dismissed && answered) || is_broken()))
      hang_up(dismissed ? "it is shutting down" : nbd_error_text());

    std::vector<IoRequest*> finished;
    jobs_.remove_if([&](Job& job) {
      if (!connected_ && loop_.now() - patience_ >= job.waiting_since) job.error = EIO;
      if (job.pending > 0 || job.error == ESHUTDOWN || !(job.all_sent || job.error != 0))
        return false;
      finished.push_back(&conclude(job));
      return true;
    });
    const unsigned direction = handle_ ? nbd_aio_get_direction(handle_.get()) : 0;
    watch_.watch(handle_ ? nbd_aio_get_fd(handle_.get()) : -1,
                 static_cast<short>(((direction & LIBNBD_AIO_DIRECTION_READ) != 0 ? POLLIN : 0) |
                                    ((direction & LIBNBD_AIO_DIRECTION_WRITE) != 0 ? POLLOUT : 0)));
    // With no request there is no hurry, and an idle disk stays silent.
    if (!connected_ && !jobs_.empty() && !retry_.armed()) retry_.arm_after(back_off_);
    for (IoRequest* request : finished) request->complete();
  }

  IoRequest& conclude(const Job& job) {
    IoRequest& request = *job.request;
    request.error = job.error;
    if (job.error == 0) back_off_ = 10ms;
    if (request.op == IoOp::kWrite || request.op == IoOp::kZero) ++changes_;
    if (request.op == IoOp::kFlush && job.error == 0) flushed_ = std::max(flushed_, job.covers);
    if (request.op == IoOp::kExtents && request.extents->empty())
      request.extents->push_back({request.offset, request.length});
    return request;
  }

  void hang_up(const std::string& cause) {
    cause_ = cause;
    handle_.reset();
    if (!std::exchange(connected_, false)) return;
    log::warn("lost the connection to {}: {}", info_.name, cause_);
    lost_changes_ |= changes_ > flushed_;
    for (Job& job : jobs_) {
      lost_changes_ |= job.error == ESTALE;
      if (job.request->op == IoOp::kExtents) job.request->extents->clear();
      job = {job.request, std::min(job.waiting_since, loop_.now())};
    }
  }

  void reconnect() {
    back_off_ = std::min<Duration>(2 * back_off_, 1s);
    if (handle_ && !connected_ && loop_.now() > attempt_started_ + patience_)
      hang_up("it does not answer");
    if (!handle_) {
      attempt_started_ = loop_.now();
      try {
        handle_ = new_nbd_handle();
        if (nbd_aio_connect_uri(handle_.get(), info_.name.c_str()) != 0)
          throw Error(nbd_error_text());
      } catch (const Error& error) {
        hang_up(error.what());
      }
    }
    advance();
  }

  void welcome_back() {
    const auto size = static_cast<uint64_t>(nbd_get_size(handle_.get()));
    if (size != info_.size)
      return hang_up(fmt::format("its size is now {} bytes, not {}", size, info_.size));
    if (smallest_request() > info_.block_size) return hang_up("its block size has grown");
    keep_alive(nbd_aio_get_fd(handle_.get()));
    connected_ = true;
    retry_.cancel();
    log::warn("connected to {} again", info_.name);
  }

  RealLoop& loop_;
  const Duration patience_;
  StorageInfo info_;
  const Mapping zeroes_{kMiB};
  std::list<Job> jobs_;
  NbdHandle handle_;
  bool connected_ = false;
  std::string cause_;
  Duration back_off_ = 10ms;
  TimePoint attempt_started_;
  uint64_t changes_ = 0;
  uint64_t flushed_ = 0;
  bool lost_changes_ = false;
  FdWatch watch_;
  Timer soon_;
  Timer retry_;
};

}  // namespace

std::unique_ptr<Storage> open_nbd_storage(RealLoop& loop, const std::string& uri, bool read_only,
                                          Duration patience) {
  return std::make_unique<NbdStorage>(loop, uri, read_only, patience);
}

}  // namespace lull
