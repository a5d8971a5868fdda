#pragma once

#include <arpa/inet.h>
#include <linux/filter.h>
#include <sys/socket.h>

#include <atomic>
#include <mutex>
#include <thread>
#include <vector>

#include "common/bytes.h"
#include "common/error.h"
#include "common/system/unique_fd.h"
#include "common/time.h"

namespace lull::test {

// An NBD server on loopback that keeps no data, records its commands, and misbehaves when told to.
// It speaks the old handshake, takes one client at a time, and cannot be read from.
class FakeNbdServer {
 public:
  // The protocol's numbers.
  enum Ability : uint32_t { kReadOnly = 2, kFlush = 4, kTrim = 32, kZero = 64, kFastZero = 2048 };
  enum Command : uint32_t {
    kWriteCommand = 1,
    kDisconnectCommand = 2,
    kFlushCommand = 3,
    kTrimCommand = 4,
    kZeroCommand = 6,
    kFastZeroCommand = 16 << 16 | kZeroCommand,
  };
  static constexpr uint64_t kSize = 4 * kGiB;

  explicit FakeNbdServer(uint32_t abilities) : abilities_(abilities) {
    sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof(address);
    if (bind(listener_.get(), generic, size) != 0 || listen(listener_.get(), 4) != 0 ||
        getsockname(listener_.get(), generic, &size) != 0)
      throw_errno("cannot listen");
    uri_ = "nbd://127.0.0.1:" + std::to_string(ntohs(address.sin_port));
    thread_ = std::thread([this] { accept_clients(); });
  }
  ~FakeNbdServer() {
    shutdown(listener_.get(), SHUT_RDWR);
    restart(0);
    thread_.join();
  }

  const std::string& uri() const { return uri_; }
  int connections() const { return connections_; }
  // With their flags in the upper half, since the last call.
  std::vector<uint32_t> take_commands() {
    const std::lock_guard lock(mutex_);
    return std::exchange(commands_, {});
  }

  // Drops the client, and offers the next one these abilities.
  void restart(uint32_t abilities) {
    const std::lock_guard lock(mutex_);
    abilities_ = abilities;
    shutdown(client_.get(), SHUT_RDWR);
  }
  // Takes the protocol's number of an error.
  void fail_next(uint32_t error) { next_error_ = error; }
  void stall_before_next_payload(Duration time) { stall_ = time; }
  // From now on the client's packets are dropped before TCP sees them, as if the host were off.
  void go_silent() {
    sock_filter drop_all = BPF_STMT(BPF_RET | BPF_K, 0);
    const sock_fprog program{1, &drop_all};
    const std::lock_guard lock(mutex_);
    if (setsockopt(client_.get(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) != 0)
      throw_errno("cannot attach a filter");
  }

 private:
  struct [[gnu::packed]] Greeting {
    uint64_t magic = htobe64(0x4e42444d41474943);
    uint64_t old_style = htobe64(0x420281861253);
    uint64_t size = htobe64(kSize);
    uint32_t flags = 0;
    char reserved[124] = {};
  };
  struct [[gnu::packed]] Header {
    uint32_t magic;
    uint32_t command;
    uint64_t cookie;
    uint64_t offset;
    uint32_t length;
  };
  struct [[gnu::packed]] Reply {
    uint32_t magic = htonl(0x67446698);
    uint32_t error = 0;
    uint64_t cookie = 0;
  };

  void accept_clients() {
    for (int fd = 0; (fd = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
      std::unique_lock lock(mutex_);
      client_.reset(fd);
      ++connections_;
      const Greeting greeting{.flags = htonl(1 | abilities_)};
      lock.unlock();
      send(fd, &greeting, sizeof(greeting), MSG_NOSIGNAL);
      while (answer(fd)) {
      }
      lock.lock();
      client_.reset();
    }
  }

  bool answer(int fd) {
    Header header{};
    if (recv(fd, &header, sizeof(header), MSG_WAITALL) != sizeof(header)) return false;
    const uint32_t command = ntohl(header.command);
    {
      const std::lock_guard lock(mutex_);
      commands_.push_back(command);
    }
    if (command == kDisconnectCommand) return false;
    if (command == kWriteCommand) {
      std::this_thread::sleep_for(stall_.exchange(0s));
      std::vector<char> payload(ntohl(header.length));
      if (recv(fd, payload.data(), payload.size(), MSG_WAITALL) != std::ssize(payload))
        return false;
    }
    const Reply reply{.error = htonl(next_error_.exchange(0)), .cookie = header.cookie};
    return send(fd, &reply, sizeof(reply), MSG_NOSIGNAL) == sizeof(reply);
  }

  const UniqueFd listener_{socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  std::string uri_;
  std::atomic<int> connections_{0};
  std::atomic<uint32_t> next_error_{0};
  std::atomic<Duration> stall_{0s};
  std::mutex mutex_;  // For the next three.
  uint32_t abilities_;
  UniqueFd client_;
  std::vector<uint32_t> commands_;
  std::thread thread_;
};

}  // namespace lull::test
