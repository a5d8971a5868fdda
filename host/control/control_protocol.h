#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "common/time.h"

// Both ends of the control socket's messages, which docs/commands.md describes.
namespace lull {

class Disk;
using Json = nlohmann::ordered_json;

// The reply to one line. Never throws.
std::string answer_control(Disk& disk, const std::string& line);

// Sends a command and returns its result. With no `patience` it waits for as long as that takes.
// Throws Error, or UsageError for a bad setting.
Json ask_control(const std::string& socket, const std::string& command,
                 const std::vector<std::string>& settings = {}, Duration patience = {});

// JSON as text. Bytes of a user's path that are not UTF-8 are replaced.
std::string json_text(const Json& json, int indent = -1);

}  // namespace lull
