#include "storage/nbd/connection/nbd_spares.h"

namespace lull {

NbdSpares::Spare::Spare(NbdSpares& owner, std::unique_ptr<NbdConnection> made)
    : connection(std::move(made)), watch(owner.loop_, [this, &owner](short revents) {
        connection->notify(revents);
        owner.on_news_();
      }) {}

void NbdSpares::allow(size_t most, const NbdExport& offer) {
  retire();
  most_ = offer.can_multi_conn ? most : 0;
  attempts_ = spares_.size();
  offer_ = offer;
}

// An attempt that waits for a place with the server would take it from the first connection.
void NbdSpares::retire() {
  most_ = attempts_ = 0;
  dialling_ = false;
  dialer_.abandon();
}

void NbdSpares::want_more() {
  if (dialling_ || attempts_ >= most_) return;
  ++attempts_;
  dialling_ = true;
  dialer_.allow_threads();
  dialer_.dial();
}

std::vector<NbdConnection*> NbdSpares::usable() {
  if (auto made = dialer_.take(); made && made->offer() == offer_) {
    spares_.emplace_back(*this, std::move(made));
    dialling_ = false;
  }
  std::vector<NbdConnection*> found;
  for (const Spare& spare : spares_) {
    if (!retired() && !spare.connection->broken()) found.push_back(spare.connection.get());
  }
  return found;
}

void NbdSpares::sweep(const std::function<bool(NbdConnection&)>& goes,
                      const std::function<void(const NbdConnection*)>& closed) {
  spares_.remove_if([&](Spare& spare) {
    if (!goes(*spare.connection)) {
      spare.watch.watch(spare.connection->fd(), spare.connection->events());
      return false;
    }
    const NbdConnection* const address = spare.connection.get();
    spare.watch.watch(-1, 0);
    spare.connection.reset();
    closed(address);
    return true;
  });
}

}  // namespace lull
