#pragma once

#include "common/random.h"
#include "tests/support/torture/history.h"

// What else may befall a disk and its journal between a power cut and the next start. Each check
// works on copies, and throws Error if a promise is broken.
namespace lull::test {

struct Wreck {
  const Bytes& image;
  const Bytes& log;
  uint32_t block_bytes;
};

// Another program changes this sector of the storage, as a filesystem does when it is mounted. A
// start must refuse to replay over that.
void check_foreign_write(const Wreck& wreck, uint64_t sector, Random& random);

// A stretch of the journal turns to zeroes or garbage, or cannot be read. What is still good must
// be had, and whatever is not must be reported. `is_allowed` throws unless an image is one that the
// crash may leave, apart from the given bytes.
enum class Harm : uint8_t { kZeroed, kUnreadable, kGarbled };
using ImageCheck = std::function<void(const Bytes&, const std::vector<ByteRange>&)>;
// Returns whether a start needs a person.
bool check_damage(const Wreck& wreck, ByteRange place, Harm harm, const ImageCheck& is_allowed);
// Of any length, and often where it hurts: in the header, an index or the end.
ByteRange place_for_damage(const Wreck& wreck, Random& random);

}  // namespace lull::test
