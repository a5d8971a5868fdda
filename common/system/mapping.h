#pragma once

#include <cstddef>

namespace lull {

// Anonymous, zero-filled, page-aligned memory. It becomes resident as it is touched, in huge pages
// if it is large enough and the kernel allows it.
class Mapping {
 public:
  // It can grow in place to `most_bytes`, if the process may have that many addresses. They take no
  // memory until then. Throws Error.
  explicit Mapping(size_t bytes, size_t most_bytes = 0);
  ~Mapping();
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  std::byte* data() const { return data_; }
  size_t size() const { return size_; }

  // What is cut off goes back to the system. Throws Error if it cannot grow, and is then unchanged.
  void resize(size_t bytes);

 private:
  bool reserve(size_t bytes, int protection);

  void* base_ = nullptr;
  size_t mapped_ = 0;
  std::byte* data_ = nullptr;
  size_t size_ = 0;
  size_t most_ = 0;
};

}  // namespace lull
