"""The default policy, live: max-age under readers, and the storage's whole speed."""

import json
import time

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


def seconds_for(uri: str, *options: str) -> float:
    """The time of a fio job and of the flush after it."""
    busy: float = fio(uri, *options)["runtime"] / 1000
    client = nbd.NBD()
    client.connect_uri(uri)
    start = time.monotonic()
    client.flush()
    return busy + time.monotonic() - start


def share_of_speed(storage: list[str], *options: str) -> float:
    with server("nbdkit", *storage) as (disk, _):
        own = seconds_for(disk, *options)
    with server("nbdkit", *storage) as (disk, _), \
            server("nbdkit", "-t", "64", PLUGIN, f"uri={disk}", "cache-size=64M") as (uri, _):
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


if __name__ == "__main__":
    with scratch() as place:
        age_under_readers(place)
    whole_speed()
