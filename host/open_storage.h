#pragma once

#include <memory>

#include "common/real_loop.h"
#include "common/settings.h"
#include "storage/blocking_io.h"

namespace lull {

// These throw Error, naming the key.

// The storage that `file`, `uri` or `size` names, without the model.
std::unique_ptr<Storage> open_storage(RealLoop& loop, const Settings& settings,
                                      bool use_ring = true);
// The journal's file or device. A missing or empty file is made, with its blocks allocated.
std::unique_ptr<Storage> open_journal_storage(RealLoop& loop, const Settings& settings,
                                              bool use_ring = true);

// For a loop that is not started.
inline RunUntil run_on(RealLoop& loop) {
  return [&loop](const std::function<bool()>& done) { loop.run_until_true(done); };
}

// Runs `function`, and puts `key` before the message of an Error.
template <typename Function>
auto under_key(const char* key, Function function) {
  try {
    return function();
  } catch (const UsageError&) {
    throw;
  } catch (const Error& error) {
    throw Error(std::string(key) + ": " + error.what());
  }
}

}  // namespace lull
