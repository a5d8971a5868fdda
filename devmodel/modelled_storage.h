#pragma once

#include <memory>
#include <string>

#include "common/event_loop.h"
#include "storage/storage.h"

namespace lull {

// Throws UsageError, naming the key `model` and the cause, unless `model` is "none", a built-in
// drive or a valid TOML profile.
void check_model(const std::string& model);

// Puts a drive in front of `storage`: each request completes at the later of the time that the
// drive would take and the storage's own. With "none" it returns `storage`. Throws as above.
std::unique_ptr<Storage> with_model(EventLoop& loop, std::unique_ptr<Storage> storage,
                                    const std::string& model);

}  // namespace lull
