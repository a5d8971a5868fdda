#include "common/system/mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

#include "common/bytes.h"
#include "common/error.h"

namespace lull {
namespace {

constexpr size_t kHugePage = 2 * kMiB;
constexpr int kAnonymousMemory = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

}  // namespace

Mapping::Mapping(size_t bytes, size_t most_bytes) {
  if (most_bytes > bytes && reserve(most_bytes, PROT_NONE)) {
    try {
      resize(bytes);
    } catch (const Error&) {
      munmap(base_, mapped_);
      throw;
    }
  } else if (reserve(bytes, PROT_READ | PROT_WRITE)) {
    size_ = bytes;
  } else {
    throw_errno("cannot reserve " + std::to_string(bytes) + " bytes");
  }
}

Mapping::~Mapping() {
  munmap(base_, mapped_);
}

bool Mapping::reserve(size_t bytes, int protection) {
  const bool huge = bytes >= kHugePage;
  most_ = bytes;
  mapped_ = bytes + (huge ? kHugePage : 1);
  base_ = mmap(nullptr, mapped_, protection, kAnonymousMemory, -1, 0);
  if (base_ == MAP_FAILED) return false;
  data_ = static_cast<std::byte*>(base_);
  if (huge) {
    data_ = reinterpret_cast<std::byte*>(round_up(reinterpret_cast<uintptr_t>(base_), kHugePage));
    madvise(data_, bytes, MADV_HUGEPAGE);  // Only a wish: small pages work too.
  }
  return true;
}

void Mapping::resize(size_t bytes) {
  const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  const size_t old_end = round_up(size_, page);
  const size_t end = round_up(bytes, page);
  errno = ENOMEM;
  if (bytes > most_ ||
      (end > old_end && mprotect(data_ + old_end, end - old_end, PROT_READ | PROT_WRITE) != 0)) {
    throw_errno("cannot reserve " + std::to_string(bytes) + " bytes");
  }
  // madvise() would not free memory that is locked.
  if (end < old_end &&
      mmap(data_ + end, old_end - end, PROT_NONE, kAnonymousMemory | MAP_FIXED, -1, 0) !=
          MAP_FAILED &&
      most_ >= kHugePage) {
    madvise(data_ + end, old_end - end, MADV_HUGEPAGE);
  }
  size_ = bytes;
}

}  // namespace lull
