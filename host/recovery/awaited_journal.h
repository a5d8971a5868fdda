#pragma once

#include "common/loop/real_loop.h"
#include "journal/identity/mark.h"
#include "journal/reader.h"
#include "settings/settings.h"

namespace lull {

// What has become of the journal that a storage's mark names, when a start is not given that one in
// use.
struct AwaitedJournal {
  enum class State : uint8_t {
    kDone,      // It has nothing for the storage.
    kAnothers,  // The mark goes by name, and was left for other storage of that name.
    kNeeded,    // It has data for the storage, or may have.
  };

  State state = State::kDone;
  std::string refusal;  // If it is needed.
};

// `given` is the journal of the settings, if there is one.
AwaitedJournal look_for_awaited_journal(RealLoop& loop, const JournalMark& mark,
                                        BlockingIo& storage, JournalReader* given,
                                        const Settings& settings);

}  // namespace lull
