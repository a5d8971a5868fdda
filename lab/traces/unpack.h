#pragma once

#include <functional>

#include "text/byte_source.h"

namespace lull {

// Gives `read` what `source` holds: the bytes themselves, or what they decompress to, or each file
// of a tar or zip archive in turn. The kind is known from the content. Throws Error, also where
// the packing is cut short or damaged.
void unpack(ByteSource& source, const std::function<void(ByteSource&, bool in_archive)>& read);

}  // namespace lull
