#pragma once

#include <cstddef>

namespace lull {

// Anonymous, zero-filled, page-aligned memory. It becomes resident as it is touched, in huge pages
// if it is large enough and the kernel allows it.
class Mapping {
 public:
  explicit Mapping(size_t bytes);  // Throws Error.
  ~Mapping();
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  std::byte* data() const { return data_; }
  size_t size() const { return size_; }

 private:
  void* base_;
  size_t mapped_;
  std::byte* data_;
  size_t size_;
};

}  // namespace lull
