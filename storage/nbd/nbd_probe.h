#pragma once

#include <string>

#include "storage/nbd/connection/nbd_connection.h"

namespace lull {

enum class NbdZeroSpeed { kUnknown, kSlow, kFast };

// Finds out whether a server zeroes faster than it writes, which no flag of the handshake says. It
// asks for a fast zero of a range that the server calls a hole of zeroes, so it neither reads nor
// changes any data. Blocks. `name` is for messages.
NbdZeroSpeed probe_zero_speed(NbdConnection& connection, const std::string& name);

}  // namespace lull
