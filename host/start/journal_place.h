#pragma once

#include <memory>

#include "common/loop/real_loop.h"
#include "journal/reader.h"
#include "settings/settings.h"
#include "storage/blocking_io.h"

// The file or device that holds a journal. All of these throw Error.
namespace lull {

// Whether there is no file at `path`, or an empty one.
bool journal_is_to_be_made(const std::string& path);
// One that is to be made is created with its size, and needs reserve_journal().
std::unique_ptr<Storage> open_journal_storage(RealLoop& loop, const Settings& settings);
// Before anything is made of a journal whose header is missing or damaged: throws if it has been
// put to another use, or is an image.
void check_is_nothing_else(const JournalReader& journal, const StorageInfo& log);
// For a file or device with no header: throws unless it can become a journal without loss.
void check_holds_nothing(const std::string& path, BlockingIo& log, bool starts_blank);

// For a journal that is new or clean: writes to all of a file that has never been written. A commit
// then needs no space, and no change to the filesystem's own records, which would cost several
// times as much. It shows its progress.
void reserve_journal(const std::string& path, BlockingIo& log);

// What is wrong with a journal's place for good, or nothing.
std::string warning_about_journal(const StorageInfo& log, bool shares_disk);

}  // namespace lull
