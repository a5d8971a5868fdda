#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/bytes.h"
#include "common/error.h"
#include "common/time.h"

namespace lull {

// A storage that has a request and gives no answer for this long shows as trouble.
inline constexpr Duration kLongSilence = 5s;

struct Extent {
  uint64_t offset = 0;
  uint64_t length = 0;
  bool hole = false;
  bool zero = false;

  bool operator==(const Extent&) const = default;
};

enum class IoOp : uint8_t {
  kRead,
  kWrite,
  kZero,
  // The storage's own discard, which never writes data. What the range reads as afterwards is
  // undefined until it is written again. Only for a storage with `can_discard`.
  kDiscard,
  kFlush,
  kExtents,
};

// One request to a storage. The caller keeps it, and its buffer, alive until complete().
struct IoRequest {
  IoOp op = IoOp::kRead;
  // kZero: the range may be deallocated. It must read as zero afterwards either way.
  bool may_trim = false;
  // Passed on to an NBD server, for the lab's client. The engine flushes instead.
  bool fua = false;
  // Multiples of the block size, except that a request may end at the storage's end. There is no
  // upper limit: a storage splits what is too long for it. Zero for kFlush.
  uint64_t offset = 0;
  uint64_t length = 0;
  // Aligned to 4096. Null in a simulation that leaves out the payload.
  std::byte* data = nullptr;
  // kExtents: receives adjoining extents that start at `offset`: at least one, none past the end
  // of the request, but not necessarily all of it.
  std::vector<Extent>* extents = nullptr;
  // 0 or an errno value. A short transfer is finished or failed by the storage, never reported.
  int error = 0;

  // Called on the loop's thread, never from inside Storage::submit().
  virtual void complete() = 0;

 protected:
  ~IoRequest() = default;
};

// What a storage is. It is asked once, when it is opened, and all above it go by these answers.
struct StorageInfo {
  uint64_t size = 0;
  // Its smallest write: a power of two from 512 to 64 KiB.
  uint32_t block_size = kSectorBytes;
  // The logical sector that a partition table or filesystem sees on the bare storage, from 512 to
  // 4096. A file has none of its own, and says 512.
  uint32_t sector_size = kSectorBytes;
  bool read_only = false;
  bool rotational = false;
  // Whether kZero is known to take about the same short time at any length. If not, it may cost as
  // much as writing the zeroes.
  bool fast_zero = true;
  bool can_discard = false;
  // If not, a flush succeeds without making anything durable.
  bool can_flush = true;
  // If not, it is memory, and what it holds is gone after a reboot.
  bool lasts = true;
  // For a file: the type of its filesystem, and whether that puts every write in a new place,
  // whatever the file's attributes.
  std::string filesystem;
  bool copies_on_write = false;
  // The most requests that it can usefully work on at once, or 0 if that is not known.
  uint32_t parallelism = 0;
  // The kernel's numbers of the whole disks that it lies on, or else of its filesystem.
  std::vector<uint64_t> disks;
  // For messages: the path, the URI or "memory".
  std::string name;
  // Its name in a form that does not depend on the current folder: "file PATH", "device SERIAL",
  // "device PATH" or "nbd URI". Other storage may have the same one at another time.
  std::string identity;
};

// Where data rests. It is bound to an EventLoop and used on that loop's thread alone.
//
// Requests in flight may take effect in any order. A write or zero is durable once a flush that
// was submitted after its completion has succeeded. When a flush fails, every write that was not
// yet durable may be lost and must be made again. The error ESTALE on a flush says just that and
// no more: the storage has lost such writes (it reconnected, say) and is working again.
//
// Destroying a storage abandons its requests: they never complete, and their buffers are not
// touched afterwards.
class Storage {
 public:
  virtual ~Storage() = default;

  virtual const StorageInfo& info() const = 0;
  virtual void submit(IoRequest& request) = 0;

  // Lets it use threads and rings. Called once, after any fork() and with no request in flight.
  // Requests work before it too, and then leave no thread behind.
  virtual void start() {}
  // Runs a function on the loop's thread, and waits for it.
  using OnLoop = std::function<void(const std::function<void()>&)>;
  // For another thread than the loop's, which it blocks. Makes info().size `bytes`, which is no
  // less than now, or without that as much as the storage has by now. Throws UsageError for a size
  // that it cannot reach, or Error, and is then unchanged.
  virtual void grow(std::optional<uint64_t> /*bytes*/, const OnLoop&) {
    throw UsageError(info().name + " cannot grow");
  }
  // One line on what is wrong at present, or nothing.
  virtual std::string trouble() const { return {}; }
  // Why what is written to it will not be found again, as when its file has been deleted, or
  // nothing. Requests go on working meanwhile. Cheap enough to ask after each flush.
  virtual std::string loss() const { return {}; }
  // Under a drive model: the requests that took longer than the model allows.
  virtual uint64_t late_requests() const { return 0; }
};

}  // namespace lull
