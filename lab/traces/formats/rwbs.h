#pragma once

#include <optional>
#include <string_view>

#include "lab/traces/trace_event.h"

namespace lull {

// Reads the letters in which Linux's tools give a request's kind and flags, such as FWFS: an F for
// a preflush, the operation, an F for FUA, and others that do not matter here. A B is the barrier
// of kernels before 2.6.37, which flushed before and after its write.
struct Rwbs {
  std::optional<Op> op;  // None for N, and for what manages zones.
  bool preflush = false;
  bool fua = false;

  static std::optional<Rwbs> parse(std::string_view letters) {
    if (letters.empty() || letters.find_first_not_of("FRWDNZEABSMUOCP") != letters.npos)
      return std::nullopt;
    Rwbs rwbs{.preflush = letters[0] == 'F' || letters[0] == 'B'};
    if (rwbs.preflush) letters.remove_prefix(1);
    // FF, FN and FS are a flush alone.
    if (letters.empty() || std::string_view("RWDNZ").find(letters[0]) == letters.npos)
      return rwbs.preflush ? std::optional(Rwbs{Op::kFlush}) : std::nullopt;
    if (letters[0] == 'R') rwbs.op = Op::kRead;
    if (letters[0] == 'W' || letters.starts_with("ZA")) rwbs.op = Op::kWrite;
    if (letters[0] == 'D') rwbs.op = Op::kTrim;
    if (letters.starts_with("WZ")) rwbs.op = Op::kZero;
    const bool barrier = letters.find('B') != letters.npos;
    rwbs.preflush |= barrier;
    rwbs.fua = barrier || letters.find('F') != letters.npos;
    if (!rwbs.op && rwbs.preflush) rwbs.op = Op::kFlush;
    return rwbs;
  }

  void apply_to(TraceRow& row) const {
    row.op = op.value_or(row.op);
    row.preflush = preflush;
    row.fua = fua;
  }
};

}  // namespace lull
