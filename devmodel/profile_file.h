#pragma once

#include <functional>
#include <string>
#include <vector>

namespace lull {

class TomlTable;

// The names of the profiles in devmodel/profiles/, which are built into the program.
std::vector<std::string> built_in_drives();

// Gives `read` the profile that `model` names: a built-in one, or a TOML file. Throws UsageError.
// Its own and those of `read` name the setting `model`.
void read_profile_file(const std::string& model, const std::function<void(const TomlTable&)>& read);

}  // namespace lull
