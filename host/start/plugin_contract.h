#pragma once

// What the lull command and the plugin agree on, beside the settings.
namespace lull {

// The exit status for a UsageError.
inline constexpr int kWrongCallStatus = 2;

// That of a device's server which has opened its disk, but which the kernel's driver has refused.
inline constexpr int kRouteFailedStatus = 3;

// nbdkit ends with 1 whatever went wrong. With this variable in its environment, the plugin ends it
// with kWrongCallStatus for a UsageError, so that the lull command can tell the two apart. It
// also words its errors at the start as that command does.
inline constexpr const char* kReportWrongCallVariable = "LULL_REPORT_WRONG_CALL";

// In the environment of a plugin that serves an attached device.
inline constexpr const char* kAttachedVariable = "LULL_ATTACHED";
// nbdkit holds a connection to the size that it had at its start. Under this name, an attached
// disk's export claims the largest size, so that the kernel's device can grow with the disk.
inline constexpr const char* kGrowingExport = "lull-device";

}  // namespace lull
