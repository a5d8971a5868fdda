#include "storage/nbd/nbd_storage.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <thread>

#include "common/error.h"
#include "common/log.h"
#include "storage/nbd/connection/nbd_fence.h"
#include "storage/nbd/nbd_description.h"
#include "storage/nbd/nbd_jobs.h"
#include "storage/nbd/nbd_uri.h"
#include "text/units.h"

namespace lull {
namespace {

// A restarted server is found at once, and one that stays away is asked once a second.
constexpr Duration kFirstRedialGap = 10ms;
constexpr Duration kLongestRedialGap = 1s;
// A silent host is noticed at most a tenth late.
constexpr int kChecksPerSilence = 10;
// A server that has not greeted a second client by then takes only one.
constexpr Duration kPatienceWithSuccessor = 4s;

// Keeps a connection to the server, or finds a new one. NbdJobs has what is sent on it.
class NbdStorage final : public Storage {
 public:
  NbdStorage(RealLoop& loop, const std::string& uri, bool read_only, const NbdOptions& options)
      : loop_(loop),
        options_(options),
        uri_(uri),
        dialer_(loop, uri_.for_connecting(), options.silence, [this] { advance(); }),
        spares_(loop, uri_.for_connecting(), options.silence, [this] { advance_soon(); }),
        watch_(loop,
               [this](short revents) {
                 connection_->notify(revents);
                 advance();
               }),
        soon_(loop, [this] { advance(); }),
        redial_(loop, [this] { redial(); }),
        silence_check_(loop, [this] {
          if (connection_) connection_->check_for_silence();
          sweep_spares([](NbdConnection& spare) {
            spare.check_for_silence();
            return spare.broken();
          });
          advance();
        }) {
    connect(uri);
    if (!read_only) await_dead_clients(connection_->fd(), uri, options.dead_clients);
    info_ = describe_export(*connection_, uri, read_only, options.probe_zeroing);
    info_.identity = "nbd " + uri_.absolute();
    first_minimum_block_ = connection_->offer().minimum_block;
    export_bytes_ = info_.size;
    // What an earlier client wrote is read as if it were durable, so it has to be.
    if (!info_.read_only && info_.can_flush) {
      const int64_t cookie = nbd_aio_flush(connection_->handle(), {}, 0);
      if (const int error = connection_->await_reply(cookie, "a flush of " + uri))
        log::warn("cannot flush {}: {}", uri, errno_text(error));
    }
  }

  // The connections go first, since closing one reports on the jobs.
  ~NbdStorage() override {
    sweep_spares([](NbdConnection&) { return true; });
    if (connection_ && !jobs_.in_flight()) connection_->leave();
    connection_.reset();
  }

  const StorageInfo& info() const override { return info_; }

  void start() override {
    dialer_.allow_threads();
    started_ = true;
    allow_spares();
    advance();
  }

  // Only a new connection tells the size. It is made beside the old one, since some servers end
  // when their last client leaves.
  void grow(std::optional<uint64_t> bytes, const OnLoop& on_loop) override {
    std::unique_ptr<NbdConnection> successor;
    on_loop([&] {
      spares_.retire();
      advance();
      if (has_candidate()) successor = std::move(candidate_);
    });
    const absl::Cleanup go_on = [&] {
      on_loop([&] {
        connection_ ? allow_spares() : welcome_back(std::move(successor), true);
        advance_soon();
      });
    };
    if (!successor) successor = connect_again();
    const NbdExport offer = successor->offer();
    const uint64_t available = round_down(std::min(offer.size, kPiB), first_minimum_block_);
    const uint64_t wanted = bytes.value_or(std::max(available, info_.size));
    if (offer.minimum_block > info_.block_size) throw Error(info_.name + " has larger blocks now");
    if (wanted > available) {
      throw UsageError(fmt::format(
          "size: {} has only {}; grow it first, and restart a server that does not notice",
          info_.name, format_size(available)));
    }
    bool settled = false;
    on_loop([&] {
      if (available != export_bytes_) successor_ = std::move(successor);
      export_bytes_ = available;
      advance();
    });
    for (; !settled; std::this_thread::sleep_for(1ms)) {
      on_loop([&] {
        settled = !successor_;
        if (settled) info_.size = wanted;
      });
    }
  }

  std::string trouble() const override {
    if (connection_) return shortfall_;
    const std::string obstacle = dialer_.obstacle();
    return info_.name + " is away: " + (obstacle.empty() ? away_because_ : obstacle);
  }

  void submit(IoRequest& request) override {
    request.error = 0;
    jobs_.add(request, connection_ ? kNever : loop_.now());
    advance_soon();
  }

 private:
  // The last flush of a connection that gives way to its successor.
  struct Farewell final : IoRequest {
    explicit Farewell(NbdStorage& storage) : owner(storage) { op = IoOp::kFlush; }
    void complete() override { owner.advance_soon(); }

    NbdStorage& owner;
    bool sent = false;
  };

  void advance_soon() {
    if (!soon_.armed()) soon_.arm(TimePoint());
  }

  void connect(const std::string& name) {
    try {
      connection_ = std::make_unique<NbdConnection>(uri_.for_connecting(), options_.silence);
      if (!connection_->await_greeting(name + " to answer; it may be serving another client"))
        throw Error(connection_->failure());
    } catch (const Error& error) {
      throw Error("cannot connect to " + name + ": " + error.what());
    }
  }

  std::unique_ptr<NbdConnection> connect_again() const {
    try {
      auto made = std::make_unique<NbdConnection>(uri_.for_connecting(), options_.silence);
      if (made->await_greeting(info_.name, kPatienceWithSuccessor)) return made;
      throw Error((made->broken() ? made->failure() : "a second connection gets no answer") +
                  ". If it takes only one client, restart it and then resize");
    } catch (const Error& error) {
      throw Error("cannot ask " + info_.name + " for its size: " + error.what());
    }
  }

  bool has_candidate() {
    if (candidate_) candidate_->poll_once(0s);
    if (candidate_ && candidate_->broken()) candidate_.reset();
    return candidate_ != nullptr;
  }

  void allow_spares() {
    if (connection_ && started_) spares_.allow(options_.connections - 1, connection_->offer());
  }

  void sweep_spares(const std::function<bool(NbdConnection&)>& goes) {
    spares_.sweep(goes, [&](const NbdConnection* closed) { jobs_.spare_closed(closed); });
  }

  // The old connection's writes are made durable first, since the new one may not speak for them.
  void change_to_successor() {
    if (connection_ && (jobs_.in_flight() || jobs_.any_finished() || jobs_.holds(farewell_)))
      return;
    if (connection_ && jobs_.has_unflushed_changes() && !std::exchange(farewell_.sent, true))
      return submit(farewell_);
    farewell_.sent = false;
    if (connection_) close_connections();
    welcome_back(std::move(successor_), false);
    advance_soon();
  }

  void advance() {
    if (!connection_) welcome_back(dialer_.take(), true);
    if (connection_ && !connection_->broken() && !jobs_.dismissed())
      jobs_.send(*connection_, spares_, successor_ ? &farewell_ : nullptr);
    // The last replies come first, so that no write of these connections lands after one of the
    // next.
    if (connection_ && connection_->broken() && !jobs_.in_flight_beside(connection_.get()))
      hang_up(connection_->failure());
    if (jobs_.dismissed() && !jobs_.in_flight()) hang_up("it is shutting down");

    if (!connection_)
      jobs_.give_up(loop_.now() - (dialer_.is_answered() ? options_.silence : options_.patience));
    const std::vector<IoRequest*> finished = jobs_.take_finished();
    if (std::ranges::count(finished, 0, &IoRequest::error) > 0) redial_gap_ = kFirstRedialGap;
    if (successor_) change_to_successor();
    await_events();
    for (IoRequest* request : finished) request->complete();
  }

  void await_events() {
    sweep_spares([&](NbdConnection& spare) {
      const bool goes = spare.broken() || (spares_.retired() && !jobs_.in_flight_on(spare));
      if (goes) advance_soon();
      return goes;
    });
    if (connection_) {
      watch_.watch(connection_->fd(), connection_->events());
    } else {
      watch_.watch(-1, 0);
    }
    // With no request there is no hurry, and an idle disk stays silent.
    if (jobs_.empty()) return silence_check_.cancel();
    if (connection_ && !silence_check_.armed())
      silence_check_.arm_after(options_.silence / kChecksPerSilence);
    if (!connection_ && !redial_.armed()) redial_.arm_after(redial_gap_);
  }

  void hang_up(const std::string& cause) {
    away_because_ = cause;
    log::warn("lost the connection to {}: {}", info_.name, cause);
    close_connections();
  }

  void close_connections() {
    spares_.retire();
    sweep_spares([](NbdConnection&) { return true; });
    connection_.reset();
    jobs_.drop(farewell_);
    jobs_.all_closed(loop_.now());
  }

  void redial() {
    redial_gap_ = std::min(2 * redial_gap_, kLongestRedialGap);
    if (!has_candidate()) dialer_.dial();
    advance();
  }

  void welcome_back(std::unique_ptr<NbdConnection> connection, bool was_away) {
    if (!connection) return;
    const NbdExport& offer = connection->offer();
    if (offer.minimum_block > info_.block_size) {
      away_because_ = "its block size has grown";
    } else if (round_down(offer.size, first_minimum_block_) != export_bytes_) {
      away_because_ = fmt::format(
          "its size is now {} bytes, not {}{}", offer.size, export_bytes_,
          offer.size > export_bytes_ ? "; if it is the same disk, run lull resize" : "");
      if (offer.size > export_bytes_) candidate_ = std::move(connection);
    } else {
      const std::string lost = lost_abilities(info_, offer);
      shortfall_ = lost.empty() ? "" : info_.name + " has come back " + lost;
      connection_ = std::move(connection);
      redial_.cancel();
      dialer_.abandon();
      allow_spares();
      if (was_away || !lost.empty())
        log::warn("{}", lost.empty() ? "connected to " + info_.name + " again" : shortfall_);
    }
  }

  RealLoop& loop_;
  const NbdOptions options_;
  const NbdUri uri_;
  StorageInfo info_;
  uint32_t first_minimum_block_ = 1;
  uint64_t export_bytes_ = 0;  // The disk may have grown into only a part of it.
  NbdJobs jobs_{info_};

  std::unique_ptr<NbdConnection> connection_;  // Null while the server is away.
  std::string away_because_;
  std::string shortfall_;  // What this connection cannot do that the first one could.
  NbdDialer dialer_;
  NbdSpares spares_;
  bool started_ = false;
  // To a server that has come back larger. It is kept for grow(), since some end when their client
  // leaves.
  std::unique_ptr<NbdConnection> candidate_;
  // Takes over once the present connections have nothing in flight.
  std::unique_ptr<NbdConnection> successor_;
  Farewell farewell_{*this};
  Duration redial_gap_ = kFirstRedialGap;

  FdWatch watch_;
  Timer soon_;
  Timer redial_;
  Timer silence_check_;
};

}  // namespace

std::unique_ptr<Storage> open_nbd_storage(RealLoop& loop, const std::string& uri, bool read_only,
                                          const NbdOptions& options) {
  return std::make_unique<NbdStorage>(loop, uri, read_only, options);
}

std::unique_ptr<Storage> open_uri_setting(RealLoop& loop, const Settings& settings) {
  return open_nbd_storage(loop, settings.uri, settings.read_only,
                          {.connections = settings.connections});
}

void check_uri_setting(const Settings& settings) {
  if (settings.size) throw UsageError("size: with uri, the server decides the size");
}

}  // namespace lull
