#pragma once

#include <memory>

#include "common/loop/real_loop.h"
#include "settings/settings.h"
#include "storage/blocking_io.h"

namespace lull {

// The storage that `file`, `uri` or `size` names, without the model. Throws Error, naming the key.
std::unique_ptr<Storage> open_storage(RealLoop& loop, const Settings& settings);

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
