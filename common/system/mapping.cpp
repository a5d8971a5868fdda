#include "common/system/mapping.h"

#include <sys/mman.h>

#include "common/bytes.h"
#include "common/error.h"

namespace lull {

Mapping::Mapping(size_t bytes) : size_(bytes) {
  constexpr size_t kHugePage = 2 * kMiB;
  const bool huge = bytes >= kHugePage;
  mapped_ = bytes + (huge ? kHugePage : 1);
  base_ = mmap(nullptr, mapped_, PROT_READ | PROT_WRITE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (base_ == MAP_FAILED) throw_errno("cannot reserve " + std::to_string(bytes) + " bytes");
  data_ = static_cast<std::byte*>(base_);
  if (huge) {
    data_ = reinterpret_cast<std::byte*>(round_up(reinterpret_cast<uintptr_t>(base_), kHugePage));
    madvise(data_, bytes, MADV_HUGEPAGE);  // Only a wish: small pages work too.
  }
}

Mapping::~Mapping() {
  munmap(base_, mapped_);
}

}  // namespace lull
