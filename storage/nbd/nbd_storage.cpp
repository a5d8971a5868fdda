#include "storage/nbd/nbd_storage.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <list>
#include <map>
#include <thread>

#include "common/error.h"
#include "common/log.h"
#include "common/system/mapping.h"
#include "storage/nbd/connection/nbd_fence.h"
#include "storage/nbd/connection/nbd_spares.h"
#include "storage/nbd/nbd_description.h"
#include "storage/nbd/nbd_job.h"
#include "storage/nbd/nbd_uri.h"
#include "text/units.h"

namespace lull {
namespace {

// A restarted server is found at once, and one that stays away is asked once a second.
constexpr Duration kFirstRedialGap = 10ms;
constexpr Duration kLongestRedialGap = 1s;
// A silent host is noticed at most a tenth late.
constexpr int kChecksPerSilence = 10;
// For a server that cannot zero. The pages are never touched, so they take no memory.
constexpr size_t kZeroPayloadBytes = kMiB;
// qemu-nbd and nbdkit work on this many requests of a connection. The others wait in the socket.
constexpr size_t kRequestsPerNbdConnection = 16;
// A server that has not greeted a second client by then takes only one.
constexpr Duration kPatienceWithSuccessor = 4s;

bool changes_data(IoOp op) {
  return op == IoOp::kWrite || op == IoOp::kZero || op == IoOp::kDiscard;
}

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
    if (connection_ && !has_commands_in_flight()) connection_->leave();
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
    entries_.push_back({NbdJob(request), connection_ ? kNever : loop_.now()});
    advance_soon();
  }

 private:
  struct Entry {
    NbdJob job;
    TimePoint waiting_since;  // When it first found the server away.
    uint64_t covers = 0;      // For a flush: the changes that were complete when it was sent.
    NbdConnection* connection = nullptr;  // Once some of it has been sent.
  };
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

  bool has_commands_in_flight() const {
    return std::ranges::any_of(entries_, [](const Entry& entry) { return entry.job.in_flight(); });
  }

  // A server that is shutting down waits for its clients to leave.
  bool is_dismissed() const {
    return std::ranges::any_of(entries_,
                               [](const Entry& entry) { return entry.job.error() == ESHUTDOWN; });
  }

  // On any of the spares, or on this one.
  bool spares_are_busy(const NbdConnection* which = nullptr) const {
    return std::ranges::any_of(entries_, [&](const Entry& entry) {
      return entry.job.in_flight() && entry.connection != connection_.get() &&
             (which == nullptr || entry.connection == which);
    });
  }

  void allow_spares() {
    if (connection_ && started_) spares_.allow(options_.connections - 1, connection_->offer());
  }

  // What was on one that goes is sent again. The first connection still speaks for all flushes.
  void sweep_spares(const std::function<bool(NbdConnection&)>& goes) {
    spares_.sweep(goes, [&](const NbdConnection* closed) {
      for (Entry& entry : entries_) {
        if (entry.connection != closed) continue;
        entry.job.start_over();
        entry.connection = nullptr;
      }
    });
  }

  void send_all() {
    std::vector<NbdConnection*> connections = spares_.usable();
    connections.insert(connections.begin(), connection_.get());
    std::map<NbdConnection*, size_t> load;
    for (const Entry& entry : entries_) load[entry.connection] += entry.job.in_flight();
    for (Entry& entry : entries_) {
      const IoRequest& request = entry.job.request();
      if (!entry.job.wants_to_send() || (successor_ && &request != &farewell_)) continue;
      if (entry.connection == nullptr) {
        // The first that has room, and else the one with the least to do.
        entry.connection = request.op == IoOp::kFlush
                               ? connections[0]
                               : std::ranges::min(connections, {}, [&](NbdConnection* each) {
                                   return std::max(load[each] + 1, kRequestsPerNbdConnection);
                                 });
        if (++load[entry.connection] > kRequestsPerNbdConnection) spares_.want_more();
      }
      while (entry.job.wants_to_send() && !entry.connection->broken()) send(entry);
    }
  }

  // The old connection's writes are made durable first, since the new one may not speak for them.
  void change_to_successor() {
    const auto is_busy = [&](const Entry& entry) {
      return entry.job.in_flight() || entry.job.finished() || &entry.job.request() == &farewell_;
    };
    if (connection_ && std::ranges::any_of(entries_, is_busy)) return;
    if (connection_ && changes_ > flushed_ && !std::exchange(farewell_.sent, true))
      return submit(farewell_);
    farewell_.sent = false;
    if (connection_) close_connections();
    welcome_back(std::move(successor_), false);
    advance_soon();
  }

  void advance() {
    if (!connection_) welcome_back(dialer_.take(), true);
    if (connection_ && !connection_->broken() && !is_dismissed()) send_all();
    // The last replies come first, so that no write of these connections lands after one of the
    // next.
    if (connection_ && connection_->broken() && !spares_are_busy()) hang_up(connection_->failure());
    if (is_dismissed() && !has_commands_in_flight()) hang_up("it is shutting down");

    const std::vector<IoRequest*> finished = take_finished();
    if (successor_) change_to_successor();
    await_events();
    for (IoRequest* request : finished) request->complete();
  }

  void send(Entry& entry) {
    const NbdExport& offer = connection_->offer();
    const IoOp op = entry.job.request().op;
    if (changes_data(op) && offer.read_only) return entry.job.settle(EROFS);
    if (op == IoOp::kFlush) {
      entry.covers = changes_;
      // The loss is for the engine to hear of.
      if (lost_changes_) {
        lost_changes_ = &entry.job.request() == &farewell_;
        return entry.job.settle(ESTALE);
      }
      if (info_.can_flush && !offer.can_flush && changes_ > flushed_)
        return entry.job.settle(ENOTSUP);
    }
    entry.job.send_next(*entry.connection, info_.block_size, {zeroes_.data(), zeroes_.size()});
  }

  std::vector<IoRequest*> take_finished() {
    const Duration patience = dialer_.is_answered() ? options_.silence : options_.patience;
    std::vector<IoRequest*> finished;
    entries_.remove_if([&](Entry& entry) {
      if (!connection_ && loop_.now() - patience >= entry.waiting_since) entry.job.settle(EIO);
      // What a broken connection has failed is sent again.
      if (entry.connection != nullptr && entry.connection->broken()) return false;
      if (!entry.job.finished() || entry.job.error() == ESHUTDOWN) return false;
      finished.push_back(&conclude(entry));
      return true;
    });
    return finished;
  }

  IoRequest& conclude(const Entry& entry) {
    IoRequest& request = entry.job.request();
    request.error = entry.job.error();
    if (request.error == 0) redial_gap_ = kFirstRedialGap;
    if (changes_data(request.op)) ++changes_;
    if (request.op == IoOp::kFlush && request.error == 0)
      flushed_ = std::max(flushed_, entry.covers);
    if (request.op == IoOp::kExtents && request.extents->empty())
      request.extents->push_back({request.offset, request.length});
    return request;
  }

  void await_events() {
    sweep_spares([&](NbdConnection& spare) {
      const bool goes = spare.broken() || (spares_.retired() && !spares_are_busy(&spare));
      if (goes) advance_soon();
      return goes;
    });
    if (connection_) {
      watch_.watch(connection_->fd(), connection_->events());
    } else {
      watch_.watch(-1, 0);
    }
    // With no request there is no hurry, and an idle disk stays silent.
    if (entries_.empty()) return silence_check_.cancel();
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
    entries_.remove_if([&](const Entry& entry) { return &entry.job.request() == &farewell_; });
    lost_changes_ |= changes_ > flushed_;
    for (Entry& entry : entries_) {
      lost_changes_ |= entry.job.error() == ESTALE;
      entry.job.start_over();
      entry.connection = nullptr;
      entry.waiting_since = std::min(entry.waiting_since, loop_.now());
    }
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
  const Mapping zeroes_{kZeroPayloadBytes};
  std::list<Entry> entries_;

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

  // Counts of writes, zeroes and discards: those that are complete, and those that are durable.
  uint64_t changes_ = 0;
  uint64_t flushed_ = 0;
  bool lost_changes_ = false;  // The next flush has to say so.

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
