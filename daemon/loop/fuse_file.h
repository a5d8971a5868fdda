#pragma once

#include <fuse_lowlevel.h>

#include <condition_variable>

#include "common/recycler.h"
#include "common/system/locks.h"
#include "common/system/mapping.h"
#include "daemon/device/device_server.h"

namespace lull {

// Shows a disk as the one file of a FUSE mount, for a loop device. No thread waits for a request,
// so reads get past any number of slowed writes.
class FuseFile {
 public:
  static constexpr const char* kName = "disk";

  // Mounts it on `folder`. Throws Error.
  FuseFile(Disk& disk, const std::string& folder, uint32_t largest_request);
  // Waits for the requests that it has taken. The kernel fails all later ones. The mount stays,
  // since its path is what shows whose the loop device is.
  ~FuseFile();

  // Until one of `signals` comes, which must be blocked.
  void serve(const sigset_t& signals);

 private:
  struct Call final : Request {
    Call(FuseFile& file, uint32_t index) : owner(file), id(index), buffer(file.largest_request_) {
      data = buffer.data();
    }
    void complete() override { owner.answer(*this); }

    FuseFile& owner;
    const uint32_t id;
    const Mapping buffer;
    fuse_req_t origin = nullptr;
  };

  static FuseFile& of(fuse_req_t request) {
    return *static_cast<FuseFile*>(fuse_req_userdata(request));
  }
  static fuse_lowlevel_ops operations();
  uint64_t size() const { return round_down(disk_.size(), disk_.info().sector_size); }
  struct stat attributes(fuse_ino_t inode) const;
  void begin(fuse_req_t origin, Op op, ByteRange bytes, const char* payload = nullptr);
  void answer(Call& call);

  Disk& disk_;
  const uint32_t largest_request_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_{nullptr, fuse_session_destroy};

  Mutex mutex_;
  std::condition_variable_any all_answered_;
  Recycler<Call> calls_ LULL_GUARDED_BY(mutex_);
  uint32_t unanswered_ LULL_GUARDED_BY(mutex_) = 0;
};

}  // namespace lull
