#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/system/unique_fd.h"

namespace lull {

// A note, kept with a storage, that it is not whole without its journal. It is an extended
// attribute of an image file, or else a file beside the image. A device or an NBD server has no
// place for it, so there it is a file in this machine's state folder, under the storage's name.
class JournalMark {
 public:
  // Reads the mark of the storage with this StorageInfo::identity. `identity_hash` names its file
  // in the state folder. Throws Error for the mark of a newer lull.
  JournalMark(const std::string& identity, uint64_t identity_hash);

  // The pairing of the journal that the storage waits for, or 0, and where that journal was.
  uint64_t pairing() const { return pairing_; }
  const std::string& journal() const { return journal_; }
  // Whether it says nothing that can be understood. It then waits for a journal that nobody has.
  bool is_damaged() const { return pairing_ == kUnknownPairing; }
  // If not, it may have been left for other storage of the same name.
  bool is_with_image() const { return place_ != Place::kStateFolder; }
  // Whether the journal at `path`, which has this pairing, is the one that it waits for, and not a
  // copy of one that is still in its place.
  bool waits_for_this_copy(uint64_t pairing, const std::string& path) const;
  // Whether the storage has moved on from this pairing, so that a journal which has it is stale.
  bool has_given_up(uint64_t pairing) const;

  // Each is durable when it returns true. Otherwise it has warned and the mark is as it was, or,
  // where there is no room for a new one, the mark has been removed and remembers nothing.
  bool wait_for(uint64_t pairing, const std::string& journal);
  // For a journal that is clean now. A file beside the image is removed, and so forgets it.
  bool finish();
  bool give_up();

 private:
  static constexpr uint64_t kUnknownPairing = 2;  // Real ones are odd.

  enum class Place : uint8_t { kAttribute, kBeside, kStateFolder };

  bool change(uint64_t pairing, const std::string& journal, const std::vector<uint64_t>& given_up);
  std::string read(Place place) const;
  // Empty text removes it. Returns 0 or an errno value.
  int write(Place place, const std::string& text) const;
  std::string file_at(Place place) const;
  std::vector<Place> places() const;

  const std::string image_;  // Empty if the storage is no file.
  const UniqueFd image_fd_;  // It follows the image when that is renamed.
  const uint64_t identity_hash_;
  Place place_ = Place::kStateFolder;
  uint64_t pairing_ = 0;
  std::string journal_;
  std::vector<uint64_t> given_up_;
};

}  // namespace lull
