#pragma once

#include <string>

#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "settings/settings.h"

// What a person is told about a journal after a crash, and the commands that resolve it.
namespace lull {

// For the storage and the journal of these settings. A discard leaves out what is not given.
std::string replay_command(const Settings& settings, bool force = false);
std::string discard_command(const Settings& settings);

// For a journal that has been scanned. Each line is a sentence about it, and there are none if it
// is sound. *Damage* is what a replay goes past only by force. *Blemishes* need no decision.
std::vector<std::string> damage_of(const JournalReader& journal);
std::vector<std::string> blemishes_of(const JournalReader& journal);

// For any refusal but Decision::kWaitsForAnother.
std::string describe_refusal(const Findings& findings, JournalReader& journal,
                             const StorageInfo& storage, const Settings& settings);
// For a replay that has found data damaged.
std::string describe_lost(const Replay& replay, const Settings& settings);
// For storage that refuses some of what the journal holds.
std::string advice_for_bad_storage(const Settings& settings);

// What to do about the journal of a server that did not stop cleanly, as things are now. Nothing if
// the storage is whole. `path` may be empty if it is not known, and `replay` is its command.
std::string advice_after_crash(const std::string& path, const std::string& replay);

}  // namespace lull
