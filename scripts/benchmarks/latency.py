"""Read latency beside flushed bursts on a 5 ms disk, and the speed of flushes on hdd-7200."""
import contextlib
import os
import random
import subprocess
import time
from collections.abc import Iterator

import nbd

from harness import PLUGIN, SLOW_DISK, can_attach, fio, output, report, scratch, server, wait_for

BLOCKS = (4 << 30) // 4096


class Load:
    """On one connection: a read every 20 ms, and 300 scattered writes and a flush every 4 s."""

    def __init__(self, uri: str) -> None:
        self.client = nbd.NBD()
        self.client.connect_uri(uri)
        self.block = nbd.Buffer.from_bytearray(bytearray(4096))
        self.read_times: list[float] = []
        self.flush_times: list[float] = []
        self.burst_began = 0.0
        self.writes_left: int | None = None

    def read(self, due: float) -> None:
        self.client.aio_pread(nbd.Buffer(4096), random.randrange(BLOCKS) * 4096,
                              lambda error: self.ended(self.read_times, due))

    def burst(self) -> None:
        self.burst_began = time.monotonic()
        self.writes_left = 300
        for _ in range(300):
            self.client.aio_pwrite(self.block, random.randrange(BLOCKS) * 4096, self.written)

    def written(self, error: object) -> int:
        self.writes_left = (self.writes_left or 0) - 1
        return 1

    def ended(self, times: list[float], since: float) -> int:
        times.append(time.monotonic() - since)
        return 1

    def serve_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0:
            if self.writes_left == 0:
                self.writes_left = None
                self.client.aio_flush(lambda error: self.ended(self.flush_times, self.burst_began))
            self.client.poll(int(left * 1000))

    def run(self, name: str, bursts: bool = True) -> tuple[float, float]:
        """Gives the read p99, timed from when each was due, and a burst's time until flushed."""
        start = time.monotonic()
        for index in range(1000):
            self.serve_until(due := start + index * 0.02)
            self.read(due)
            if bursts and index % 200 == 0:
                self.burst()
        while self.client.aio_in_flight():
            self.client.poll(-1)
        self.client.shutdown()
        p99 = 1000 * sorted(self.read_times)[len(self.read_times) * 99 // 100]
        flushed = sum(self.flush_times) / max(1, len(self.flush_times))
        print(f"{name}: read p99 {p99:.1f} ms" + bursts * f", burst flushed in {flushed:.2f} s",
              flush=True)
        return p99, flushed


@contextlib.contextmanager
def loop_device(folder: str, uri: str) -> Iterator[str]:
    os.mkdir(mount := f"{folder}/fuse")
    with contextlib.ExitStack() as stack:
        fuse = stack.enter_context(subprocess.Popen(["nbdfuse", "-C", "1", f"{mount}/disk", uri]))
        stack.callback(fuse.terminate)
        wait_for(lambda: os.path.exists(f"{mount}/disk"))
        device = output("losetup", "--find", "--show", "--direct-io=on", f"{mount}/disk").strip()
        stack.callback(output, "umount", "--lazy", mount)
        stack.callback(output, "losetup", "-d", device)
        yield device


def slow_disk(folder: str) -> None:
    output("truncate", "-s", "4G", f"{folder}/slow")
    with server("nbdkit", *SLOW_DISK, f"{folder}/slow") as (disk, _):
        idle = Load(disk).run("nothing, and no writes", bursts=False)[0]
        bare = Load(disk).run("nothing")
        with server("nbdkit", PLUGIN, f"uri={disk}") as (uri, _):
            ours = Load(uri).run("lull")
        with server("qemu-nbd", disk) as (uri, _):
            Load(uri).run("qemu-nbd")
        with server("nbdkit", "--filter=cache", "nbd", f"uri={disk}") as (uri, _):
            Load(uri).run("nbdkit's cache filter")
        if can_attach("Linux's page cache"):
            with loop_device(folder, disk) as device, server("nbdkit", "file", device) as (uri, _):
                Load(uri).run("Linux's page cache")
    report("read p99 beside bursts: lull / idle", [ours[0] / idle], most=2.2)
    report("time to flush a burst: lull / no cache", [ours[1] / bare[1]], most=1.5)


def flush_rate(folder: str, name: str, *settings: str) -> float:
    with server("nbdkit", PLUGIN, f"{folder}/{name}", "size=1G", "model=hdd-7200", *settings) as s:
        busy = fio(s[0], "--size=1G", "--rw=randwrite", "--number_ios=1000", "--fsync=1")["runtime"]
        return 1 / float(busy)


if __name__ == "__main__":
    with scratch() as place:
        slow_disk(place)
        plain = flush_rate(place, "plain")
        report("1,000 flushed writes: journal / none",
               [flush_rate(place, "logged", f"journal={place}/log") / plain], least=10)
        report("1,000 flushed writes: ordered / durable",
               [flush_rate(place, "ordered", "flush=ordered") / plain], least=50)
        report("the same with max-age=5m",
               [flush_rate(place, "patient", "flush=ordered", "max-age=5m") / plain])
