#pragma once

#include <memory>

#include "common/loop/real_loop.h"
#include "settings/settings.h"
#include "storage/storage.h"

namespace lull {

struct NbdOptions {
  // How long a request waits for a server that is away. Enough for a restart.
  Duration patience = 5s;
  // How long a TCP host may acknowledge nothing before it counts as away, and how long a request
  // waits for a handshake that is under way.
  Duration silence = 30s;
  // Without the probe, `fast_zero` is false and opening sends nothing but a flush.
  bool probe_zeroing = true;
  uint32_t connections = 1;  // At most.
  // How long opening waits for the server to be done with a client that has died. Ceph holds writes
  // back for 30 s after a crash.
  Duration dead_clients = 2min;
};

// An NBD server, through libnbd. Opening reads and changes no data. When the
// connection breaks it reconnects, with back-off, and sends its requests again.
//
// A server that comes back with another size or larger blocks is not used, unless grow() takes it
// on. One that comes back able to do less is used for what it can still do, and trouble() says so:
// changes fail if it is read-only, flushes fail if it has lost its flush, and discards do nothing
// if it has lost those.
//
// Throws Error.
std::unique_ptr<Storage> open_nbd_storage(RealLoop& loop, const std::string& uri, bool read_only,
                                          const NbdOptions& options = {});

// The storage that the setting `uri` names. Throws Error.
std::unique_ptr<Storage> open_uri_setting(RealLoop& loop, const Settings& settings);
// Throws UsageError for a setting that does not go with `uri`.
void check_uri_setting(const Settings& settings);

}  // namespace lull
