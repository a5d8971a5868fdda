"""Requests a second beside other NBD servers, interleaved, and peak memory."""
import contextlib
import pathlib

from harness import PLUGIN, ROUNDS, fio, fio_job, output, report, scratch, server

COLUMNS = {
    "4 KiB write, depth 1": ["--rw=randwrite", "--bs=4k", "--iodepth=1"],
    "4 KiB write, depth 32": ["--rw=randwrite", "--bs=4k", "--iodepth=32"],
    "4 KiB read, depth 32": ["--rw=randread", "--bs=4k", "--iodepth=32"],
    "1 MiB write": ["--rw=write", "--bs=1M", "--iodepth=4"],
    "1 MiB read": ["--rw=read", "--bs=1M", "--iodepth=4"],
    "4 KiB write, 4 connections": ["--rw=randwrite", "--bs=4k", "--iodepth=8", "--numjobs=4"],
}


def rate(uri: str, size: str, options: list[str]) -> float:
    return float(fio(uri, f"--size={size}", "--time_based", "--runtime=1", *options)["iops"])


def client_load(uri: str, options: list[str]) -> float:
    job = fio_job(uri, "--size=128M", "--time_based", "--runtime=1", *options)
    return float(job["usr_cpu"] + job["sys_cpu"]) / 100


def in_memory(folder: str) -> None:
    commands = {
        "lull": ["nbdkit", PLUGIN, f"{folder}/lull"],
        "null": ["nbdkit", "null", "128M"],
        "cache": ["nbdkit", "--filter=cache", "file", f"{folder}/cache"],
        "file": ["nbdkit", "file", f"{folder}/file"],
        "qemu": ["qemu-nbd", "--aio=io_uring", f"{folder}/qemu"],
    }
    with contextlib.ExitStack() as stack:
        uris = {}
        for name, command in commands.items():
            output("truncate", "-s", "128M", f"{folder}/{name}")
            uris[name] = stack.enter_context(server(*command))[0]
            fio(uris[name], "--size=128M", "--rw=write", "--bs=1M")
        for column, options in COLUMNS.items():
            rounds = [{name: rate(uri, "128M", options) for name, uri in uris.items()}
                      for _ in range(ROUNDS)]
            report(f"{column}: lull / best file-backed peer",
                   [r["lull"] / max(r["cache"], r["file"], r["qemu"]) for r in rounds],
                   least=2 if column == "4 KiB write, depth 32" else 1)
            if column.endswith("32"):
                report(f"{column}: lull / nbdkit null", [r["lull"] / r["null"] for r in rounds],
                       least=0.9)
                report(f"{column}: nbdkit null / best file-backed peer",
                       [r["null"] / max(r["cache"], r["file"], r["qemu"]) for r in rounds])
                report(f"{column}: fio's own share of a core, against lull",
                       [client_load(uris["lull"], options) for _ in range(3)])


def misses(folder: str) -> None:
    image = f"{folder}/large"
    output("dd", "if=/dev/zero", f"of={image}", "bs=1M", "count=640", "oflag=direct", "status=none")
    with server("nbdkit", PLUGIN, image, "cache-size=64M", "read-only=on") as (ours, _), \
            server("qemu-nbd", "--cache=none", "-r", image) as (theirs, _):
        for depth in (1, 32):
            options = ["--rw=randread", "--bs=4k", f"--iodepth={depth}", "--randrepeat=0"]
            report(f"reads of ten times the cache, depth {depth}: lull / qemu-nbd",
                   [rate(ours, "640M", options) / rate(theirs, "640M", options)
                    for _ in range(ROUNDS)], least=0.9)


def memory() -> None:
    with server("nbdkit", "null", "15T") as (below, _), \
            server("nbdkit", PLUGIN, f"uri={below}") as (uri, pid):
        fio(uri, "--size=15T", "--rw=randwrite", "--bs=512", "--iodepth=32", "--norandommap",
            "--number_ios=200000")
        status = pathlib.Path(f"/proc/{pid}/status").read_text()
        report("peak MiB under scattered 512-byte writes, cache-size=256M",
               [int(status.split("VmHWM:")[1].split()[0]) / 1024], most=256 * 1.1 + 32)


if __name__ == "__main__":
    with scratch() as place:
        in_memory(place)
        misses(place)
    memory()
