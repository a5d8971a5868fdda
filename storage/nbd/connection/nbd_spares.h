#pragma once

#include <list>

#include "storage/nbd/connection/nbd_dialer.h"

namespace lull {

// Further connections to a server that says that all its connections see one disk, so that a flush
// on any covers them all. A server works on only so many requests of each. They are made when they
// are first needed, and one that cannot be made or breaks is not missed. For the loop's thread.
class NbdSpares {
 public:
  // `on_news` is called from the loop whenever something has happened to one of them.
  NbdSpares(RealLoop& loop, std::string uri, Duration silence, std::function<void()> on_news)
      : loop_(loop),
        on_news_(std::move(on_news)),
        dialer_(loop, std::move(uri), silence, on_news_) {}

  // From now on there may be `most` that offer the same as the first connection.
  void allow(size_t most, const NbdExport& offer);
  // No more are made or used, until the next allow().
  void retire();
  // Starts to make one, if there may be another.
  void want_more();
  // Those that can take requests.
  std::vector<NbdConnection*> usable();

  // Closes those for which `goes()` holds, and watches the others. `closed` follows each.
  void sweep(const std::function<bool(NbdConnection&)>& goes,
             const std::function<void(const NbdConnection*)>& closed);
  bool retired() const { return most_ == 0; }

 private:
  struct Spare {
    Spare(NbdSpares& owner, std::unique_ptr<NbdConnection> made);

    std::unique_ptr<NbdConnection> connection;
    FdWatch watch;
  };

  RealLoop& loop_;
  const std::function<void()> on_news_;
  size_t most_ = 0;
  size_t attempts_ = 0;
  bool dialling_ = false;
  NbdExport offer_;
  NbdDialer dialer_;
  std::list<Spare> spares_;
};

}  // namespace lull
