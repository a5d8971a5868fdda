#pragma once

#include <memory>

#include "common/loop/event_loop.h"
#include "devmodel/device_model.h"
#include "devmodel/registry.h"
#include "storage/storage.h"

namespace lull {

// Puts a device in front of `storage`: each request completes at the later of the time that the
// device would take and the storage's own. Without a model it returns `storage`.
std::unique_ptr<Storage> with_model(EventLoop& loop, std::unique_ptr<Storage> storage,
                                    const ModelMaker& model);

// Two storages that lie on one device, like two partitions.
struct StoragePair {
  std::unique_ptr<Storage> first;   // At the device's start.
  std::unique_ptr<Storage> second;  // Right after it.
};

// The same with one device, as large as both together, in front of two storages. Each keeps its own
// offsets, but their requests share the device's queue, arm and cache. A flush takes the time of
// flushing the whole device, and makes only its own storage durable. Either may be destroyed first.
StoragePair with_shared_model(EventLoop& loop, StoragePair storages, const ModelMaker& model);

}  // namespace lull
