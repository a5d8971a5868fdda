#pragma once

#include "common/time.h"

// Tells a TCP host that has gone from a server that is only slow. The host's kernel acknowledges
// packets however slow the server is, and even if it has stopped reading, so only the lack of
// acknowledgements counts. All of this is harmless on other kinds of socket.
namespace lull {

// Makes the kernel keep asking for signs of life, and end an idle connection after `silence`.
void watch_for_silence(int socket, Duration silence);

// Whether the host owes an acknowledgement and has sent nothing for `silence`. The kernel alone
// would go on sending for a quarter of an hour. TCP_USER_TIMEOUT would shorten that, but it also
// ends a connection whose server keeps its window shut.
bool has_gone_silent(int socket, Duration silence);

// Makes close() drop what is unsent, which could otherwise arrive after newer writes.
void drop_unsent_on_close(int socket);

}  // namespace lull
