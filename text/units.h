#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "common/time.h"

namespace lull {

// "4096", "64k", "256M", "1.5GiB". All multiples are powers of 1024. Throws UsageError.
uint64_t parse_size(std::string_view text);

// "250ms", "30s", "5m". Throws UsageError.
Duration parse_duration(std::string_view text);

// These throw UsageError too, saying what is valid.
double parse_number(std::string_view text, double least, double most);
uint64_t parse_whole(std::string_view text, uint64_t least, uint64_t most);
bool parse_flag(std::string_view text);
size_t parse_choice(std::string_view text, std::span<const std::string> names);

// For people: "1.5 GiB", "250 ms".
std::string format_size(uint64_t bytes);
std::string format_duration(Duration duration);

}  // namespace lull
