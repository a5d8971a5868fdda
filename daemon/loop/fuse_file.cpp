#include "daemon/loop/fuse_file.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/signalfd.h>

#include <array>
#include <climits>
#include <cstring>

#include "common/error.h"

namespace lull {
namespace {

constexpr fuse_ino_t kDiskInode = FUSE_ROOT_ID + 1;
constexpr double kNeverStale = 1e9;

}  // namespace

FuseFile::FuseFile(Disk& disk, const std::string& folder, uint32_t largest_request)
    : disk_(disk), largest_request_(largest_request) {
  std::array<std::string, 2> words{"lull", "-ofsname=lull,subtype=lull"};
  std::array<char*, 2> argv{words[0].data(), words[1].data()};
  fuse_args arguments = FUSE_ARGS_INIT(argv.size(), argv.data());
  const fuse_lowlevel_ops table = operations();
  session_.reset(fuse_session_new(&arguments, &table, sizeof(table), this));
  fuse_opt_free_args(&arguments);
  if (!session_ || fuse_session_mount(session_.get(), folder.c_str()) != 0)
    throw Error("cannot mount a FUSE filesystem on " + folder);
}

FuseFile::~FuseFile() {
  Lock lock(mutex_);
  while (unanswered_ > 0) all_answered_.wait(lock);
}

void FuseFile::serve(const sigset_t& signals) {
  const UniqueFd stop(signalfd(-1, &signals, SFD_CLOEXEC));
  if (!stop) throw_errno("cannot create a signalfd");
  std::array<pollfd, 2> sources{{{stop.get(), POLLIN}, {fuse_session_fd(session_.get()), POLLIN}}};
  // A request may be withdrawn between the poll and the read.
  fcntl(sources[1].fd, F_SETFL, O_NONBLOCK);
  fuse_buf message{};
  while (poll(sources.data(), sources.size(), -1) < 0 || sources[0].revents == 0) {
    const int size = fuse_session_receive_buf(session_.get(), &message);
    if (size > 0) {
      fuse_session_process_buf(session_.get(), &message);
    } else if (size != -EAGAIN && size != -EINTR) {
      sources[1].fd = -1;  // It has been unmounted.
    }
  }
  std::free(message.mem);
}

fuse_lowlevel_ops FuseFile::operations() {
  fuse_lowlevel_ops table{};
  table.init = [](void* file, fuse_conn_info* connection) {
    // This bounds reads too.
    connection->max_write = static_cast<FuseFile*>(file)->largest_request_;
    // At this limit the loop driver would stand still, so it is above its own.
    connection->max_background = connection->congestion_threshold = 512;
  };
  table.lookup = [](fuse_req_t request, fuse_ino_t, const char* name) {
    const fuse_entry_param entry{.ino = kDiskInode,
                                 .attr = of(request).attributes(kDiskInode),
                                 .attr_timeout = kNeverStale,
                                 .entry_timeout = kNeverStale};
    std::strcmp(name, kName) == 0 ? fuse_reply_entry(request, &entry)
                                  : fuse_reply_err(request, ENOENT);
  };
  table.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    const struct stat status = of(request).attributes(inode);
    fuse_reply_attr(request, &status, kNeverStale);
  };
  table.readdir = [](fuse_req_t request, fuse_ino_t, size_t, off_t offset, fuse_file_info*) {
    std::array<char, 64> entry{};
    const struct stat status = of(request).attributes(kDiskInode);
    const size_t size = fuse_add_direntry(request, entry.data(), entry.size(), kName, &status, 1);
    fuse_reply_buf(request, entry.data(), offset == 0 ? size : 0);
  };
  table.open = [](fuse_req_t request, fuse_ino_t, fuse_file_info* file) {
    file->direct_io = 1;
    fuse_reply_open(request, file);
  };
  table.read = [](fuse_req_t request, fuse_ino_t, size_t size, off_t offset, fuse_file_info*) {
    const ByteRange all{0, of(request).size()};
    of(request).begin(request, Op::kRead, intersection(all, {static_cast<uint64_t>(offset), size}));
  };
  table.write = [](fuse_req_t request, fuse_ino_t, const char* payload, size_t size, off_t offset,
                   fuse_file_info*) {
    of(request).begin(request, Op::kWrite, {static_cast<uint64_t>(offset), size}, payload);
  };
  table.fsync = [](fuse_req_t request, fuse_ino_t, int, fuse_file_info*) {
    of(request).begin(request, Op::kFlush, {});
  };
  // The loop driver punches a hole both to discard and to zero. The hole must read as zero, and a
  // discard must not be written out, so holes are offered only where the storage zeroes cheaply.
  // Elsewhere the device has no discard, and the kernel zeroes by writing.
  table.fallocate = [](fuse_req_t request, fuse_ino_t, int mode, off_t offset, off_t length,
                       fuse_file_info*) {
    mode &= ~FALLOC_FL_KEEP_SIZE;
    const bool hole = mode == FALLOC_FL_PUNCH_HOLE;
    if (hole ? !of(request).disk_.info().fast_zero : mode != FALLOC_FL_ZERO_RANGE) {
      fuse_reply_err(request, EOPNOTSUPP);
      return;
    }
    of(request).begin(request, hole ? Op::kTrim : Op::kZero,
                      {static_cast<uint64_t>(offset), static_cast<uint64_t>(length)});
  };
  // The driver offers discards unless this fails for its file. It would log each one refused.
  table.statfs = [](fuse_req_t request, fuse_ino_t inode) {
    const struct statvfs status = {.f_bsize = of(request).disk_.info().sector_size,
                                   .f_namemax = NAME_MAX};
    inode == kDiskInode && !of(request).disk_.info().fast_zero
        ? fuse_reply_err(request, EOPNOTSUPP)
        : fuse_reply_statfs(request, &status);
  };
  return table;
}

struct stat FuseFile::attributes(fuse_ino_t inode) const {
  struct stat status {};
  status.st_ino = inode;
  status.st_nlink = 1;
  status.st_mode = inode == kDiskInode ? S_IFREG | 0600 : S_IFDIR | 0700;
  if (inode == kDiskInode) status.st_size = static_cast<off_t>(size());
  return status;
}

void FuseFile::begin(fuse_req_t origin, Op op, ByteRange bytes, const char* payload) {
  if ((op == Op::kRead || op == Op::kWrite) && bytes.length > largest_request_) {
    fuse_reply_err(origin, EIO);
    return;
  }
  Lock lock(mutex_);
  Call& call = calls_.take(*this);
  ++unanswered_;
  lock.unlock();
  call.origin = origin;
  // A trim is a hint, and a hole has to read as zero.
  call.op = op == Op::kTrim ? Op::kZero : op;
  call.may_trim = op == Op::kTrim;
  call.offset = bytes.offset;
  call.length = bytes.length;
  if (payload != nullptr) std::memcpy(call.data, payload, bytes.length);
  if (disk_.submit(call)) answer(call);
}

void FuseFile::answer(Call& call) {
  if (call.error != 0) {
    // To FUSE and the loop driver, ENOSYS or EINVAL from a flush means that none is needed.
    fuse_reply_err(call.origin, call.error == ENOSPC ? ENOSPC : EIO);
  } else if (call.op == Op::kRead) {
    fuse_reply_buf(call.origin, reinterpret_cast<const char*>(call.data), call.length);
  } else if (call.op == Op::kWrite) {
    fuse_reply_write(call.origin, call.length);
  } else {
    fuse_reply_err(call.origin, 0);
  }
  const Lock guard(mutex_);
  calls_.give_back(call);
  if (--unanswered_ == 0) all_answered_.notify_one();
}

}  // namespace lull
