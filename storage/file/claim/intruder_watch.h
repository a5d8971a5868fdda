#pragma once

#include "common/loop/real_loop.h"
#include "storage/file/image_file.h"

namespace lull {

// Notices a loop device that is put on a served image, as by `mount -o loop`, and logs it. It looks
// only after another program has opened or closed the image, so no timer runs otherwise.
class IntruderWatch {
 public:
  IntruderWatch(RealLoop& loop, const ImageFile& file);

  // After any fork(). Where inotify is refused, nothing is noticed.
  void start();
  // One line while the loop device is there, or nothing.
  const std::string& trouble() const { return trouble_; }

 private:
  void on_open_or_close();
  void look();

  const ImageFile& file_;
  UniqueFd inotify_;
  FdWatch watch_;
  Timer timer_;
  int looks_left_ = 0;
  std::string trouble_;
};

}  // namespace lull
