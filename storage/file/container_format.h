#pragma once

#include <string>

namespace lull {

// Throws Error, with the command that serves it, if the image is a virtual machine's disk in a
// container format such as qcow2. Writing to it as raw bytes would destroy it. `fd` is opened
// without O_DIRECT.
void refuse_container_format(int fd, const std::string& path);

}  // namespace lull
