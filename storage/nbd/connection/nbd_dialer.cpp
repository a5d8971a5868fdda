#include "storage/nbd/connection/nbd_dialer.h"

#include <system_error>

namespace lull {

NbdDialer::NbdDialer(RealLoop& loop, std::string uri, Duration silence,
                     std::function<void()> on_news)
    : loop_(loop),
      uri_(std::move(uri)),
      silence_(silence),
      on_news_(std::move(on_news)),
      handshake_limit_(silence),
      watch_(loop,
             [this](short revents) {
               attempt_->notify(revents);
               follow();
               on_news_();
             }),
      connected_(loop, [this] {
        connector_.join();
        adopt();
        on_news_();
      }) {}

NbdDialer::~NbdDialer() {
  if (connector_.joinable()) connector_.join();
}

void NbdDialer::abandon() {
  abandoned_ = true;
  attempt_.reset();
  follow();
}

void NbdDialer::dial() {
  abandoned_ = false;
  if (attempt_ && loop_.now() - attempt_started_ > handshake_limit_) {
    handshake_limit_ *= 2;
    failure_ = "it does not answer";
    attempt_.reset();
    follow();
  }
  if (attempt_ || connector_.joinable()) return;
  if (!threads_allowed_) {
    connect();
    return adopt();
  }
  try {
    // libnbd looks the name up itself, and must: it checks a TLS certificate only against a name
    // that it was given.
    connector_ = std::thread([this] {
      connect();
      connected_.notify();
    });
  } catch (const std::system_error& error) {
    failure_ = error.what();
  }
}

void NbdDialer::connect() {
  try {
    made_ = std::make_unique<NbdConnection>(uri_, silence_);
  } catch (const std::exception& error) {
    not_made_because_ = error.what();
  }
}

void NbdDialer::adopt() {
  attempt_ = std::move(made_);
  if (abandoned_) attempt_.reset();
  attempt_started_ = loop_.now();
  if (!attempt_) failure_ = not_made_because_;
  follow();
}

void NbdDialer::follow() {
  if (attempt_ && attempt_->broken()) {
    failure_ = attempt_->failure();
    attempt_.reset();
  }
  if (attempt_) {
    watch_.watch(attempt_->fd(), attempt_->events());
  } else {
    watch_.watch(-1, 0);
  }
}

std::unique_ptr<NbdConnection> NbdDialer::take() {
  if (!attempt_ || !attempt_->greeted()) return nullptr;
  failure_.clear();
  watch_.watch(-1, 0);
  return std::move(attempt_);
}

std::string NbdDialer::obstacle() const {
  return is_answered() ? "it has yet to finish the handshake" : failure_;
}

}  // namespace lull
