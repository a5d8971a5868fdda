#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace lull {

// Owns objects at fixed addresses and hands them out again, with the capacity of their vectors, so
// that the steady state allocates nothing. T is made from its owner and its index, `id`.
template <typename T>
class Recycler {
 public:
  template <typename Owner>
  T& take(Owner& owner) {
    if (spare_.empty()) return *all_.emplace_back(std::make_unique<T>(owner, all_.size()));
    T& object = *all_[spare_.back()];
    spare_.pop_back();
    return object;
  }
  void give_back(const T& object) { spare_.push_back(object.id); }
  T& operator[](uint32_t id) const { return *all_[id]; }

 private:
  std::vector<std::unique_ptr<T>> all_;
  std::vector<uint32_t> spare_;
};

}  // namespace lull
