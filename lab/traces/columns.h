#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "cache/request.h"

namespace lull {

// Where a table has each part of a request, as `--columns` says it.
struct Columns {
  enum Role : uint8_t { kTime, kOp, kOffset, kLength, kDevice, kHost, kFua, kAfterFlush, kRoles };
  static constexpr size_t kAbsent = SIZE_MAX;

  struct Column {
    size_t place = kAbsent;  // From 0.
    std::string name;        // In the header, if the place is not known.
    uint64_t unit = 0;       // In nanoseconds or bytes, or 0 if it was not given.

    bool given() const { return place != kAbsent || !name.empty(); }
  };

  std::array<Column, kRoles> roles;
  // Words of the op column that have a meaning of their own.
  std::vector<std::pair<std::string, Op>> codes;

  // Throws UsageError.
  static Columns parse(std::string_view text);
  static const std::string& role_name(size_t role);

  bool empty() const;
  // Whether all that a request needs is there.
  bool complete() const;
  // What `other` gives takes the place of what is here.
  void override_with(const Columns& other);
};

// "read" or "R" and their like, in any case.
std::optional<Op> op_named(std::string_view word);

}  // namespace lull
