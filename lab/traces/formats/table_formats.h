#pragma once

#include <span>
#include <string_view>

#include "lab/traces/formats/formats.h"

namespace lull {

// A trace that is a table with a request in each row.
struct TableFormat {
  // What an op is that is neither one of the codes nor a name such as R.
  enum class OtherOps : uint8_t {
    kRefused,
    kRwbs,
    kBlankIfUnfinished,
    kHexFlags,  // The lowest bit is set for a read.
    kScsiCommands,
  };

  std::string_view name;
  // The names of its columns in their usual order, and as --columns would pick from them.
  std::string_view header;
  std::string_view columns;
  OtherOps other_ops = OtherOps::kRefused;
  // For a file without a header: whether a row could be of this format, and whether the rows that
  // begin the file say that it is. Without the first, it needs its header.
  bool (*fits)(const TableReader& row) = nullptr;
  bool (*is_likely)(const TraceText& input, char separator) = nullptr;
  std::string_view assumption;  // What has to be said if lull goes by that. Such a format is not
                                // assumed under a header of another.
  bool fixed_width = false;
  // A column whose text may have blanks, so that those after it move.
  size_t free_text = SIZE_MAX;
};

std::span<const TableFormat> table_formats();

}  // namespace lull
