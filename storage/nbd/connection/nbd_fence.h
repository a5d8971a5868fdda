#pragma once

#include <string>

#include "common/time.h"

namespace lull {

// A server may still be working on a write of a client that was killed, and let it land over newer
// data. The protocol has no way to ask, but a server closes a connection only when it is done with
// it. For a Unix socket the kernel shows that, so this waits until the server at the other end of
// `socket` holds no connection whose client has gone. Elsewhere it returns at once. Throws Error,
// calling the server `name`, if `patience` runs out.
void await_dead_clients(int socket, const std::string& name, Duration patience);

}  // namespace lull
