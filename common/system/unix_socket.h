#pragma once

#include <optional>
#include <string>

#include "common/system/unique_fd.h"
#include "common/time.h"

namespace lull {

// Nothing, with errno set, if nobody listens there. Any `patience` bounds each wait of the socket.
UniqueFd connect_unix(const std::string& path, Duration patience = {});
void set_patience(int socket, Duration patience);
// Removes a socket that a dead process has left. Throws Error if `path` is in use or no socket.
void clear_stale_socket(const std::string& path);
// For its owner only. Throws Error.
UniqueFd listen_unix(const std::string& path);

bool send_line(int socket, const std::string& line);
// Nothing at the end of the stream, after a time-out, or if the line exceeds `longest`.
std::optional<std::string> receive_line(int socket, std::string& pending, size_t longest);

}  // namespace lull
