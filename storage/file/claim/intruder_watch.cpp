#include "storage/file/claim/intruder_watch.h"

#include <poll.h>
#include <sys/inotify.h>

#include <array>

#include "common/log.h"

namespace lull {
namespace {

// A loop device is set up some milliseconds after its file is opened. The further looks are for a
// machine that is very busy.
constexpr Duration kTimeBetweenLooks = 500ms;
constexpr int kLooksAfterAnOpen = 4;

}  // namespace

IntruderWatch::IntruderWatch(RealLoop& loop, const ImageFile& file)
    : file_(file),
      watch_(loop, [this](short) { on_open_or_close(); }),
      timer_(loop, [this] { look(); }) {}

void IntruderWatch::start() {
  inotify_.reset(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
  const std::string image = fmt::format("/proc/self/fd/{}", file_.fd());
  if (inotify_ && inotify_add_watch(inotify_.get(), image.c_str(), IN_OPEN | IN_CLOSE) >= 0)
    watch_.watch(inotify_.get(), POLLIN);
}

void IntruderWatch::on_open_or_close() {
  std::array<char, 64 * sizeof(inotify_event)> events{};
  while (read(inotify_.get(), events.data(), events.size()) > 0) {
  }
  looks_left_ = kLooksAfterAnOpen;
  if (!timer_.armed()) timer_.arm_after(kTimeBetweenLooks);
}

void IntruderWatch::look() {
  std::string found = file_.intruder();
  if (!found.empty() && trouble_.empty())
    log::error("{}. Two users corrupt a filesystem, so check it afterwards", found);
  trouble_ = std::move(found);
  if (--looks_left_ > 0) timer_.arm_after(kTimeBetweenLooks);
}

}  // namespace lull
