"""A journal much larger than memory, over NBD: its speed, its recovery and the size of its index.

  LULL_PARTS     some of speed (with the recovery), index (at 1 GiB) and large-index (at 10 GiB)
  LULL_ROUNDS    of the speed and the recovery; 3 by default
  LULL_SETTINGS  more settings for lull
  LULL_SCALE     multiplies the data and the journal, not the cache; the targets are meant for 1
"""
import contextlib
import json
import mmap
import os
import pathlib
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import nbd

from harness import BUILD, LULL, PLUGIN, fio_job, output, report, scratch, server

MIB = 1 << 20
CACHE_BYTES = 32 * MIB
# The filter counts bits.
SLOW_STORAGE = ["--filter=rate", "file", f"rate={20_000_000 * 8}"]
WRITE_DEPTH = 8
PATTERNS = {"sequential": ["--rw=write", "--bs=1M", "--iodepth=1"],
            "scattered 4 KiB": ["--rw=randwrite", "--bs=4k", "--iodepth=16"]}
PARTS = ("speed", "index", "large-index")
ROUNDS = int(os.environ.get("LULL_ROUNDS", "3"))
SCALE = float(os.environ.get("LULL_SCALE", "1"))
SETTINGS = shlex.split(os.environ.get("LULL_SETTINGS", ""))


def scaled(gib: int) -> int:
    return max(1, round(gib * 1024 * SCALE)) * MIB


def has_room(what: str, needed_bytes: int) -> bool:
    enough = shutil.disk_usage(BUILD).free > needed_bytes + 1024 * MIB
    if not enough:
        print(f"{what}: skipped, since it needs {needed_bytes // MIB + 1024} MiB free in {BUILD}")
    return enough


class Disk(NamedTuple):
    uri: str
    control: str
    pid: int

    def journal_statistics(self) -> Any:
        return json.loads(output(LULL, "status", self.control, "--json"))["journal"]

    def resident_bytes(self) -> int:
        status = pathlib.Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.findall(r"VmRSS:\s*(\d+)", status)[0])


@contextlib.contextmanager
def slow_storage(folder: str, size: int) -> Iterator[str]:
    with open(f"{folder}/image", "wb") as image:
        image.truncate(size)
    with server("nbdkit", *SLOW_STORAGE, f"{folder}/image") as (uri, _):
        yield uri


@contextlib.contextmanager
def until_killed(folder: str, storage: str, journal_bytes: int, max_age: str) -> Iterator[Disk]:
    """Serves with the journal in this folder. Unlike harness.server, it adds no pause."""
    with tempfile.TemporaryDirectory() as sockets:
        # The storage's mark goes into the folder too, so that no kill leaves one on this machine.
        process = subprocess.Popen(
            ["nbdkit", "-f", "-U", f"{sockets}/nbd", "-P", f"{sockets}/ready", PLUGIN,
             f"uri={storage}", f"cache-size={CACHE_BYTES}", f"journal={folder}/journal",
             f"journal-size={journal_bytes}", f"max-age={max_age}", f"control={sockets}/control",
             "log-level=error", *SETTINGS], env=os.environ | {"LULL_STATE_DIR": folder})
        try:
            # No deadline: a slow recovery is a result.
            while not os.path.exists(f"{sockets}/ready"):
                if process.poll() is not None:
                    raise RuntimeError("lull did not start")
                time.sleep(0.002)
            yield Disk(f"nbd+unix:///?socket={sockets}/nbd", f"{sockets}/control", process.pid)
        finally:
            process.kill()
            process.wait()


def connect(disk: Disk) -> Any:
    client = nbd.NBD()
    client.connect_uri(disk.uri)
    return client


def random_data(size: int) -> memoryview:
    """In a mapping, since direct writes need aligned memory."""
    data = mmap.mmap(-1, size)
    for _ in range(size // MIB):
        data.write(os.urandom(MIB))
    return memoryview(data)


def device_seconds(folder: str, data: memoryview) -> float:
    """Each write is as large as all that lull's client keeps in flight."""
    file = os.open(f"{folder}/plain", os.O_WRONLY | os.O_CREAT | os.O_DIRECT)
    try:
        os.posix_fallocate(file, 0, len(data))
        os.fsync(file)
        began = time.monotonic()
        written = 0
        while written < len(data):
            written += os.write(file, data[written:written + WRITE_DEPTH * MIB])
        os.fdatasync(file)
        return time.monotonic() - began
    finally:
        os.close(file)


def lull_seconds(client: Any, data: memoryview) -> float:
    began = time.monotonic()
    cookies = []
    for offset in range(0, len(data), MIB):
        cookies.append(client.aio_pwrite(data[offset:offset + MIB], offset))
        while client.aio_in_flight() >= WRITE_DEPTH:
            client.poll(-1)
    for cookie in cookies:
        while not client.aio_command_completed(cookie):
            client.poll(-1)
    client.flush()
    return time.monotonic() - began


def speed_round(data: memoryview) -> tuple[float, float]:
    """Gives lull's share of the device's speed, and the seconds from a restart to a first read."""
    with scratch() as folder, slow_storage(folder, len(data)) as storage:
        # The plain file stays, or the journal would get blocks that a thin device has warmed.
        device = device_seconds(folder, data)
        with until_killed(folder, storage, scaled(2), "10m") as disk:
            # The client stays connected, so that the kill follows the flush and nothing else.
            client = connect(disk)
            ours = lull_seconds(client, data)
            journal = disk.journal_statistics()
        began = time.monotonic()
        with until_killed(folder, storage, scaled(2), "10m") as disk:
            client = connect(disk)
            client.pread(4096, len(data) - 4096)
            restart = time.monotonic() - began
            for offset in range(0, len(data), MIB):
                if client.pread(MIB, offset) != data[offset:offset + MIB].tobytes():
                    sys.exit(f"after kill -9, the MiB at {offset} is WRONG")
    print(f"the device {len(data) / device / 1e6:.0f} MB/s, lull {len(data) / ours / 1e6:.0f} MB/s"
          f"; {describe(journal)}; served {restart:.2f} s after kill -9, every byte right",
          flush=True)
    return device / ours, restart


def describe(journal: Any) -> str:
    return ", ".join(f"{name} {journal[name] / MIB:.2f} MiB" if name in journal else f"no {name}"
                     for name in ("held_bytes", "bypassed_bytes", "index_bytes"))


def speed() -> None:
    if has_room("the journal's speed", scaled(4)):
        data = random_data(scaled(1))
        rounds = [speed_round(data) for _ in range(ROUNDS)]
        report(f"{len(data) // MIB} MiB written and flushed: lull's speed / the device's",
               [share for share, _ in rounds], least=0.7)
        report("seconds until it serves after kill -9", [restart for _, restart in rounds], most=2)


def fill(pattern: str, written: int, journal_bytes: int, disk_bytes: int) -> tuple[Any, int]:
    """Gives the journal's statistics and the resident memory after these writes and a flush."""
    with scratch() as folder, slow_storage(folder, disk_bytes) as storage, \
            until_killed(folder, storage, journal_bytes, "24h") as disk:
        fio_job(disk.uri, *PATTERNS[pattern], f"--size={disk_bytes}", f"--io_size={written}")
        client = connect(disk)
        client.flush()
        client.shutdown()
        return disk.journal_statistics(), disk.resident_bytes()


def index(written: int, journal_bytes: int) -> None:
    if not has_room(f"the index at {written // MIB} MiB", journal_bytes + written):
        return
    # So wide that few scattered blocks have a neighbour to share an entry with.
    disk_bytes = 64 * max(written, CACHE_BYTES)
    for pattern in PATTERNS:
        what = f"{written // MIB} MiB {pattern}"
        # A small journal, so that memory which is set aside by the journal's size counts as growth.
        _, cache_only = fill(pattern, CACHE_BYTES, 4 * CACHE_BYTES, disk_bytes)
        journal, resident = fill(pattern, written, journal_bytes, disk_bytes)
        print(f"{what}: {describe(journal)}; resident {resident / MIB:.1f} MiB, "
              f"and {cache_only / MIB:.1f} MiB with just the cache full", flush=True)
        held = journal.get("held_bytes", 0)
        if held < written / 2:
            print(f"{what}: no shares, since the log is not known to hold even half", flush=True)
            continue
        if "index_bytes" in journal:
            report(f"{what}: index_bytes, % of the data held",
                   [100 * journal["index_bytes"] / held], most=1)
        report(f"{what}: memory growth, % of the data held",
               [100 * max(0, resident - cache_only) / held], most=1)


def main() -> None:
    parts = os.environ.get("LULL_PARTS", "").replace(",", " ").split() or PARTS
    if not set(parts) <= set(PARTS):
        sys.exit(f"LULL_PARTS: choose from {', '.join(PARTS)}")
    if ROUNDS < 1 or SCALE <= 0:
        sys.exit("LULL_ROUNDS and LULL_SCALE must be above 0")
    if "speed" in parts:
        speed()
    if "index" in parts:
        index(scaled(1), scaled(2))
    if "large-index" in parts:
        index(scaled(10), scaled(16))


if __name__ == "__main__":
    # So that SIGTERM cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    main()
