"""Read latency beside flushed bursts on a 5 ms disk, and the speed of flushes on hdd-7200."""
import random
import threading
import time

import nbd

from harness import PLUGIN, fio, output, report, scratch, server

SECONDS = 16
BLOCKS = (4 << 30) // 4096


def bursts(uri: str, times: list[float]) -> None:
    client = nbd.NBD()
    client.connect_uri(uri)
    block = nbd.Buffer.from_bytearray(bytearray(4096))
    for _ in range(SECONDS // 4):
        start = time.monotonic()
        for _ in range(300):
            client.aio_pwrite(block, random.randrange(BLOCKS) * 4096)
        while client.aio_in_flight():
            client.poll(-1)
        client.flush()
        times.append(time.monotonic() - start)
        time.sleep(max(0, 4 - times[-1]))


def read_p99(uri: str, seconds: int) -> float:
    """A read every 20 ms, timed from when it was due."""
    client = nbd.NBD()
    client.connect_uri(uri)
    start = time.monotonic()
    latencies = []
    for index in range(seconds * 50):
        due = start + index * 0.02
        time.sleep(max(0, due - time.monotonic()))
        client.pread(4096, random.randrange(BLOCKS) * 4096)
        latencies.append(time.monotonic() - due)
    return 1000 * sorted(latencies)[len(latencies) * 99 // 100]


def beside_bursts(name: str, uri: str) -> tuple[float, float]:
    times: list[float] = []
    writer = threading.Thread(target=bursts, args=(uri, times))
    writer.start()
    p99 = read_p99(uri, SECONDS)
    writer.join()
    flushed = sum(times) / len(times)
    print(f"{name}: read p99 {p99:.1f} ms, burst flushed in {flushed:.2f} s", flush=True)
    return p99, flushed


def slow_disk(folder: str) -> None:
    output("truncate", "-s", "4G", f"{folder}/slow")
    with server("nbdkit", "--filter=noparallel", "--filter=noextents", "--filter=delay", "file",
                f"{folder}/slow", "serialize=all-requests", "delay-read=5ms",
                "delay-write=5ms") as (disk, _):
        idle = read_p99(disk, 6)
        print(f"nothing in front, and no writes: read p99 {idle:.1f} ms")
        bare = beside_bursts("nothing in front", disk)
        with server("nbdkit", "-t", "64", PLUGIN, f"uri={disk}") as (uri, _):
            ours = beside_bursts("lull", uri)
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
