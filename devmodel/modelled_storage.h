#pragma once

#include <memory>
#include <optional>

#include "common/loop/event_loop.h"
#include "devmodel/hdd/profile.h"
#include "storage/storage.h"

namespace lull {

// The profile that the setting `model` names, or nothing for "none". Throws UsageError.
std::optional<Profile> find_model(const std::string& model);

// Puts a drive in front of `storage`: each request completes at the later of the time that the
// drive would take and the storage's own. Without a profile it returns `storage`.
std::unique_ptr<Storage> with_model(EventLoop& loop, std::unique_ptr<Storage> storage,
                                    const std::optional<Profile>& profile);

}  // namespace lull
