#pragma once

#include "devmodel/device_model.h"
#include "devmodel/hdd/profile.h"

namespace lull {

// A hard disk: one arm, which takes queued commands by the shortest positioning time.
ModelMaker hdd_model(const Profile& profile);
// The same from a profile's table. Throws UsageError.
ModelMaker read_hdd_model(const TomlTable& table);

}  // namespace lull
