#pragma once

#include <string>
#include <string_view>

#include "common/system/unique_fd.h"

// Files that lull writes for a user. A slip of the hand must not put one in the place of data, so a
// path is accepted only if it names
//
// - nothing yet, an empty file or an earlier output of the same kind, which nobody has locked,
// - a FIFO, a terminal or a device like /dev/null, or
// - this process's standard output or error, which is added to.
namespace lull {

enum class OutputKind { kStatistics, kTrace, kPage };

// The header of a trace is its version. Version 1 lacks the last column.
inline constexpr std::string_view kTraceColumns = "time_s,op,offset,length,fua";
inline constexpr std::string_view kTraceLetters = "RWFTZ";  // In the order of Op.

// For use before any work is done. Creates and changes nothing. Throws UsageError, naming `key`,
// the path and the cause.
void check_output(const std::string& key, const std::string& path, OutputKind kind);

// These check again, and throw Error, naming the path and the cause.

// Empties a file, and keeps it locked while the descriptor is open.
UniqueFd open_output(const std::string& path, OutputKind kind);
void write_output(const std::string& path, OutputKind kind, std::string_view contents);

}  // namespace lull
