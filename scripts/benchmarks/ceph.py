"""Commits and throughput on a Ceph volume behind qemu-nbd, with and without lull."""
import collections
import os
import pathlib
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ceph_cluster import cluster
from harness import LULL, PLUGIN, ROUNDS, fio_job, output, report, scratch, server

# Each is fio's words, and the number of units that they make.
LOADS = {
    "commits a second": (["--rw=write", "--bs=4k", "--number_ios=1000", "--fsync=1"], 1000),
    "scattered 4 KiB writes a second": (
        ["--rw=randwrite", "--bs=4k", "--number_ios=8000", "--iodepth=32"], 8000),
    "MiB a second, in order": (["--rw=write", "--bs=1M", "--io_size=512M", "--iodepth=8"], 512),
}


@contextmanager
def way_to(below: str, settings: list[str] | None, folder: str) -> Iterator[str]:
    if settings is None:
        yield below
        return
    with server("nbdkit", "--threads=64", PLUGIN, f"uri={below}", f"control={folder}/control",
                *settings) as (uri, _):
        yield uri


def measure(uri: str, words: list[str], control: str | None) -> tuple[float, float]:
    """The seconds until the last flush is answered, and until Ceph has everything."""
    job = fio_job(uri, "--size=1G", "--end_fsync=1", *words)
    seconds = job["job_runtime"] / 1000
    start = time.monotonic()
    if control:
        output(LULL, "drain", control)
    return seconds, seconds + time.monotonic() - start


def compare_ways(below: str, folder: str) -> None:
    figures: dict[str, list[float]] = collections.defaultdict(list)
    log = pathlib.Path(folder, "log")
    ways: dict[str, list[str] | None] = {
        "qemu-nbd alone": None, "lull": [], "lull, one connection": ["connections=1"],
        "lull, journal": [f"journal={log}", "journal-shares-disk=off"]}
    for turn in range(min(ROUNDS, 3)):
        for number, (load, (words, units)) in enumerate(LOADS.items()):
            # The server is killed, so its storage would go on waiting for the journal.
            os.environ["LULL_STATE_DIR"] = f"{folder}/state-{turn}-{number}"
            alone = 0.0
            for way, settings in ways.items():
                with way_to(below, settings, folder) as uri:
                    control = None if settings is None else f"{folder}/control"
                    flushed, stored = measure(uri, words, control)
                alone = alone or flushed
                figures[f"{load}: {way}"].append(units / flushed)
                if settings is not None:
                    figures[f"{load}: {way} / alone"].append(alone / flushed)
                    figures[f"{load}: {way} / alone, until Ceph has it"].append(alone / stored)
            log.unlink()
    for what, values in figures.items():
        report(what, values)


def on_ceph(folder: str) -> None:
    with cluster(pathlib.Path(folder)) as ceph:
        os.environ["CEPH_CONF"] = str(ceph.config)
        ceph.run("rbd", "create", "--size=1G", "--thick-provision", "rbd/bench")
        # One for all: after a kill, the next would wait 30 s for the volume's lock.
        with server("qemu-nbd", "--cache=none", "rbd:rbd/bench") as (below, _):
            compare_ways(below, folder)


def distant_server() -> None:
    """Where each request takes long, the number of connections decides."""
    ratios = []
    with server("nbdkit", "--filter=delay", "memory", "1G", "delay-write=20ms") as (below, _):
        for _ in range(min(ROUNDS, 3)):
            seconds = []
            for connections in (1, 4):
                with server("nbdkit", PLUGIN, f"uri={below}",
                            f"connections={connections}") as (uri, _):
                    words = LOADS["scattered 4 KiB writes a second"][0]
                    seconds.append(measure(uri, words, None)[0])
            ratios.append(seconds[0] / seconds[1])
    report("scattered writes to a server of 20 ms: four connections / one", ratios)


if __name__ == "__main__":
    with scratch() as place:
        on_ceph(place)
    distant_server()
