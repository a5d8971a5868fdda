#pragma once

namespace lull {

// The exit status for a UsageError.
inline constexpr int kWrongCallStatus = 2;

// nbdkit ends with 1 whatever went wrong. With this variable in its environment, the plugin ends it
// with kWrongCallStatus for a UsageError, so that the lull command can tell the two apart.
inline constexpr const char* kReportWrongCallVariable = "LULL_REPORT_WRONG_CALL";

}  // namespace lull
