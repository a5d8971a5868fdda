"""Runs inside the guest of kernel.py: sets up one row, and runs the phases beside a reader.

The reader is not fio, which times a read from its submission and, when it is held to a rate,
lets its reads finish before it waits for the next. Both would hide a stall.
"""
import contextlib
import json
import math
import mmap
import os
import random
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

SSD, DISK, SPARE, HOME = "/dev/vda", "/dev/vdb", "/dev/vdb1", "/dev/vdb2"
READ_FILE, WRITTEN_FILE = "file00000", "file00001"
BLOCK = 4096
MIB = 1 << 20
FILE_BLOCKS = 1024 * MIB // BLOCK
# bcache needs room for a superblock before the filesystem.
BCACHE_HEADER_SECTORS = 2048
READS_A_SECOND = 20
READ_DEPTH = 64
# Keeps the mount's own I/O and the start of the reader's threads out of the first phase.
SETTLE_SECONDS = 2


def run(*words: str) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def put(path: str, value: str) -> None:
    with open(path, "w") as file:
        file.write(value)


def get(path: str) -> str:
    with open(path) as file:
        return file.read().strip()


def queue(device: str, name: str) -> str:
    return f"/sys/block/{os.path.basename(device)}/queue/{name}"


def check_choice(path: str, choice: str) -> None:
    if f"[{choice}]" not in get(path):
        raise RuntimeError(f"{path} should be {choice}, but is: {get(path)}")


def load(*modules: str) -> None:
    for module in modules:
        run("insmod", f"/modules/{module}.ko")


def writecache() -> str:
    load("dm-mod", "dm-writecache")
    table = f"0 {run('blockdev', '--getsz', HOME)} writecache s {HOME} {SSD} 4096 2 max_age 30000"
    run("dmsetup", "create", "cached", "--noudevsync", "--table", table)
    return "/dev/dm-0"


def bcache() -> str:
    load("bcache")
    run("make-bcache", "--writeback", f"--data-offset={BCACHE_HEADER_SECTORS}", "-B", HOME,
        "-C", SSD)
    for device in (SSD, HOME):
        put("/sys/fs/bcache/register", device)
    check_choice("/sys/block/bcache0/bcache/cache_mode", "writeback")
    if get("/sys/block/bcache0/bcache/state") == "no cache":
        raise RuntimeError("bcache runs without its cache")
    return "/dev/bcache0"


def set_up(plan: Any) -> str:
    """Gives the device that holds the filesystem."""
    load(plan["scheduler"])
    for device, rotational, scheduler in ((SSD, "0", "none"), (DISK, "1", plan["scheduler"])):
        put(queue(device, "rotational"), rotational)
        put(queue(device, "scheduler"), scheduler)
        check_choice(queue(device, "scheduler"), scheduler)
    if plan["cache"] == "lull":
        load("ublk_drv")
        return run("lull", "attach", "--via", "ublk", HOME, *plan["settings"])
    return {"none": lambda: HOME, "dm-writecache": writecache, "bcache": bcache}[plan["cache"]]()


class Reader:
    """Direct random reads with Poisson arrivals, each timed from when it was due."""

    def __init__(self, path: str, seed: int) -> None:
        self._file = os.open(path, os.O_RDONLY | os.O_DIRECT)
        self._random = random.Random(f"reader {seed}")
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._due = time.monotonic()
        self._end = math.inf
        self._reads: list[tuple[float, float]] = []
        self._errors: list[OSError] = []
        self._threads = [threading.Thread(target=self._work, daemon=True)
                         for _ in range(READ_DEPTH)]
        for thread in self._threads:
            thread.start()

    def _work(self) -> None:
        buffer = mmap.mmap(-1, BLOCK)
        while True:
            with self._lock:
                due = self._due = self._due + self._random.expovariate(READS_A_SECOND)
                offset = self._random.randrange(FILE_BLOCKS) * BLOCK
            self._stopping.wait(max(0, due - time.monotonic()))
            if due >= self._end:
                return
            try:
                if os.preadv(self._file, [buffer], offset) != BLOCK:
                    raise OSError(f"a short read at {offset}")
            except OSError as error:
                self._errors.append(error)
                return
            self._reads.append((due, time.monotonic() - due))

    def finish(self) -> list[tuple[float, float]]:
        """Waits for each read that is due, and gives when it was due and how long it took."""
        self._end = time.monotonic()
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        if self._errors:
            raise self._errors[0]
        return self._reads


class Writer:
    """The phases. Data and offsets are made beforehand, since that is slow under emulation."""

    def __init__(self, seed: int, scale: float) -> None:
        chance = random.Random(f"writer {seed}")
        self._scale = scale
        self._chunk = chance.randbytes(MIB)
        self._block = self._chunk[:BLOCK]
        self._places = chance.sample(range(FILE_BLOCKS), self._scaled(1536))

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self._scale)

    @staticmethod
    @contextlib.contextmanager
    def _open(name: str) -> Iterator[int]:
        file = os.open(f"/mnt/{name}", os.O_WRONLY | os.O_CREAT)
        try:
            yield file
        finally:
            os.close(file)

    @staticmethod
    def _write(file: int, data: bytes, index: int) -> None:
        if os.pwrite(file, data, index * len(data)) != len(data):
            raise OSError("a short write")

    def commits(self) -> None:
        with self._open("commits") as file:
            for index in range(self._scaled(150)):
                self._write(file, self._block, index)
                os.fsync(file)

    def scattered(self) -> None:
        with self._open(WRITTEN_FILE) as file:
            for index in self._places:
                self._write(file, self._block, index)
            os.fsync(file)

    def copy(self) -> None:
        with self._open("copy") as file:
            for index in range(self._scaled(600)):
                self._write(file, self._chunk, index)
            os.fsync(file)

    def afterwards(self) -> None:
        time.sleep(30 * self._scale)


def measure(plan: Any) -> None:
    writer = Writer(plan["seed"], plan["scale"])
    device = set_up(plan)
    run("mount", "-t", "ext4", "-o", "noatime", device, "/mnt")
    reader = Reader(f"/mnt/{READ_FILE}", plan["seed"])
    time.sleep(SETTLE_SECONDS)
    spans = []
    for phase in plan["phases"]:
        work: Callable[[], None] = getattr(writer, phase)
        began = time.monotonic()
        work()
        ended = time.monotonic()
        wanted = plan["status"] and plan["cache"] == "lull"
        status = run("lull", "status", device, "--json") if wanted else "null"
        spans.append((phase, began, ended, status))
    reads = reader.finish()
    check_choice(queue(DISK, "scheduler"), plan["scheduler"])
    # The serial console costs processor time, so nothing is printed until the reader has stopped.
    for phase, began, ended, status in spans:
        times = sorted(seconds for due, seconds in reads if began <= due < ended)
        p99_ms = 1000 * times[math.ceil(0.99 * len(times)) - 1] if times else None
        print("PHASE", json.dumps({"phase": phase, "seconds": ended - began, "p99_ms": p99_ms,
                                   "reads": len(times), "status": json.loads(status)}))


if __name__ == "__main__":
    if given := json.loads(get(sys.argv[1])):
        measure(given)
