#pragma once

#include <string>
#include <vector>

#include "journal/recovery/recovery.h"

// For messages on data that has not reached the storage: how much it is, and where.
namespace lull {

std::string describe_places(const std::vector<ByteRange>& ranges);
std::string describe_unwritten(const std::vector<ByteRange>& ranges);
std::string describe_stuck(const Replay& replay);

}  // namespace lull
