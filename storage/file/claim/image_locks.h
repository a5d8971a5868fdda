#pragma once

#include <string>

// The advisory locks by which programs tell each other that they use an image: flock(), and the
// byte locks of QEMU. Neither kind sees the other, so lull takes both. They belong to the open
// file, and go with its last descriptor. On a whole disk, flock() is only looked for.
namespace lull {

enum class ImageUse {
  kRead,   // Shared with other readers.
  kWrite,  // Shared with nobody.
  kPart,   // Of a range, as by a partition. Shared with readers, and with other users of ranges.
};

// Takes the locks and returns nothing, or takes none and says who is in the way. Where the
// filesystem has no locks, nobody is.
std::string try_lock_image(int fd, ImageUse use);

// A mark of lull's own: a reader holds this device with O_EXCL, so it is not mounted.
void mark_held_for_readers(int fd);
bool is_held_for_readers(int fd);

}  // namespace lull
