#pragma once

#include <optional>
#include <string>

#include "common/system/unique_fd.h"

namespace lull {

// Nothing, with errno set, if nobody listens there.
UniqueFd connect_unix(const std::string& path);
// Removes a socket that a dead process has left. Throws Error if `path` is in use or no socket.
void clear_stale_socket(const std::string& path);
// For its owner only. Throws Error.
UniqueFd listen_unix(const std::string& path);

bool send_line(int socket, const std::string& line);
// Nothing at the end of the stream, after a time-out, or if the line exceeds `longest`.
std::optional<std::string> receive_line(int socket, std::string& pending, size_t longest);

}  // namespace lull
