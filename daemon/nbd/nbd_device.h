#pragma once

#include <cstdint>
#include <string>

// The kernel's nbd driver, through its netlink interface.
namespace lull {

// Why a loaded driver cannot be reached, as from a container, or nothing.
std::string nbd_driver_obstacle();

// Connects a free device to the server at this Unix socket, and returns "/dev/nbdN". No process has
// to stay for it. Throws Error.
std::string connect_nbd_device(const std::string& socket, uint64_t size_bytes,
                               uint32_t sector_bytes);
// Throws Error.
void resize_nbd_device(const std::string& device, uint64_t bytes);

// Also for a device that nbd-client has connected. Fails its requests in flight. Throws Error.
void disconnect_nbd_device(const std::string& device);

}  // namespace lull
