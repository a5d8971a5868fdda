"""The default policy, live: max-age, what writers get, and the storage's whole speed."""

import contextlib
import json
import random
import subprocess
import time
from collections.abc import Iterator

import nbd

from harness import LULL, PLUGIN, SLOW_DISK, fio, output, report, scratch, server


def age_under_readers(folder: str) -> None:
    output("truncate", "-s", "4G", f"{folder}/slow")
    control = f"control={folder}/c"
    with server("nbdkit", *SLOW_DISK, f"{folder}/slow") as (disk, _), \
            server("nbdkit", PLUGIN, f"uri={disk}", "max-age=4s", control) as (uri, _):
        fio(uri, "--size=4G", "--runtime=20", "--rw=randread", "--numjobs=4", "--randrepeat=0",
            "--name=writer", "--ioengine=nbd", f"--uri={uri}", "--size=4G", "--runtime=14",
            "--rw=randwrite", "--rate_iops=60")
        status = json.loads(output(LULL, "status", f"{folder}/c", "--json"))
    report("oldest write beside four saturating readers / max-age",
           [status["cache"]["max_age_seen_s"] / 4], most=1.1)


@contextlib.contextmanager
def readers(uri: str, *options: str) -> Iterator[None]:
    with subprocess.Popen(["fio", "--name=reader", "--ioengine=nbd", f"--uri={uri}", "--size=4G",
                           "--rw=randread", "--randrepeat=0", "--thread", "--time_based",
                           "--runtime=600", *options], stdout=subprocess.DEVNULL) as process:
        try:
            time.sleep(1.5)
            yield
        finally:
            process.kill()


def seconds_to_write(uri: str, count: int, flush_each: bool) -> float:
    """Scattered writes of 4 KiB, one at a time, beside four readers that never pause."""
    client = nbd.NBD()
    client.connect_uri(uri)
    with readers(uri, "--numjobs=4"):
        start = time.monotonic()
        for block in random.Random(1).sample(range(1 << 20), count):
            client.pwrite(b"x" * 4096, block * 4096)
            if flush_each:
                client.flush()
        seconds = time.monotonic() - start
        time.sleep(0 if flush_each else 4.5)
    return seconds


def writers_beside_readers(folder: str) -> None:
    control = f"{folder}/c2"
    with server("nbdkit", *SLOW_DISK, f"{folder}/slow") as (disk, _):
        bare = seconds_to_write(disk, 100, True)
        with server("nbdkit", PLUGIN, f"uri={disk}") as (uri, _):
            report("rate of commits beside saturating readers: lull / bare",
                   [bare / seconds_to_write(uri, 100, True)], least=0.9)
    with server("nbdkit", *SLOW_DISK, f"{folder}/slow") as (disk, _), \
            server("nbdkit", PLUGIN, f"uri={disk}", "max-age=4s", f"control={control}") as (uri, _):
        report("seconds to take 300 writes beside them", [seconds_to_write(uri, 300, False)],
               most=0.5)
        status = json.loads(output(LULL, "status", control, "--json"))
    report("the oldest of these / max-age", [status["cache"]["max_age_seen_s"] / 4], most=1)


def delayed(milliseconds: int) -> list[str]:
    return ["-t", "64", "--filter=delay", "null", "64G", f"delay-read={milliseconds}ms",
            f"delay-write={milliseconds}ms"]


def writers_on_wide_storage() -> None:
    def copy(reads: bool) -> tuple[float, float]:
        with server("nbdkit", *delayed(10)) as (disk, _), \
                server("nbdkit", "-t", "64", PLUGIN, f"uri={disk}") as (uri, _), \
                readers(uri, "--iodepth=16", "--offset=8G") if reads else contextlib.nullcontext():
            job = fio(uri, "--rw=write", "--bs=1M", "--size=400M")
            return job["runtime"] / 1000 + seconds_to_flush(uri), job["clat_ns"]["max"] / 1e6

    rounds = [(copy(False), copy(True)) for _ in range(3)]
    report("400 MiB on wide storage: beside a reader at depth 16 / alone",
           [beside[0] / alone[0] for alone, beside in rounds], most=3)
    report("its longest write, in ms", [beside[1] for _, beside in rounds], most=250)
    with server("nbdkit", *delayed(50)) as (disk, _), \
            server("nbdkit", "-t", "64", PLUGIN, f"uri={disk}") as (uri, _):
        job = fio(uri, "--rw=randwrite", "--iodepth=32", "--size=64G", "--norandommap",
                  "--runtime=20")
    report("longest write at depth 32 on a 50 ms round trip, in ms",
           [job["clat_ns"]["max"] / 1e6], most=1000)


def seconds_to_flush(uri: str) -> float:
    client = nbd.NBD()
    client.connect_uri(uri)
    start = time.monotonic()
    client.flush()
    return time.monotonic() - start


def seconds_for(uri: str, *options: str) -> float:
    """The time of a fio job and of the flush after it."""
    busy: float = fio(uri, *options)["runtime"] / 1000
    return busy + seconds_to_flush(uri)


def share_of_speed(storage: list[str], *options: str) -> float:
    with server("nbdkit", *storage) as (disk, _):
        own = seconds_for(disk, *options)
    with server("nbdkit", *storage) as (disk, _), \
            server("nbdkit", "-t", "64", PLUGIN, f"uri={disk}", "cache-size=64M",
                   "connections=1") as (uri, _):
        return own / seconds_for(uri, *options)


def whole_speed() -> None:
    narrow = ["--filter=rate", "null", "4G", "rate=640M"]
    wide = ["-t", "16", "--filter=delay", "null", "64G", "delay-read=5ms", "delay-write=5ms"]
    scattered = ["--iodepth=32", "--size=64G", "--norandommap", "--number_ios=30000"]
    for what, storage, options in [
        ("a long sequential write", narrow, ["--rw=write", "--bs=1M", "--iodepth=4", "--size=1G"]),
        ("random reads, 16 at once", wide, ["--rw=randread", *scattered]),
        ("random writes, 16 at once", wide, ["--rw=randwrite", *scattered]),
    ]:
        report(f"{what}: lull / the storage alone",
               [share_of_speed(storage, *options) for _ in range(3)], least=0.9)


def write_rate() -> None:
    for what, options in {"in order": ["--rw=write", "--bs=1M"],
                          "scattered": ["--rw=randwrite", "--bs=4k", "--iodepth=8"]}.items():
        with server("nbdkit", PLUGIN, "size=1G", "write-rate=8M", "max-age=2s") as (uri, _):
            report(f"64 MiB {what}: write-back / write-rate",
                   [8 / seconds_for(uri, "--size=64M", *options)], 0.9, 1.1)


if __name__ == "__main__":
    with scratch() as place:
        age_under_readers(place)
        writers_beside_readers(place)
    writers_on_wide_storage()
    whole_speed()
    write_rate()
