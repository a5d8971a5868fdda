"""Commits with a new journal in a file, against one on a partition, on a modelled hard disk."""
import contextlib
import os
import time
from collections.abc import Iterator

from harness import LULL, can_attach, output, report, scratch

COMMITS = 100
GIB = 1 << 30


@contextlib.contextmanager
def attached(*settings: str) -> Iterator[str]:
    device = output(LULL, "attach", "log-level=error", *settings).strip()
    try:
        yield device
    finally:
        output(LULL, "detach", device)


def ms_per_commit(kind: str, journal: str) -> float:
    """The disk has a partition of 1 GiB, and then a filesystem with the image."""
    with scratch() as folder, contextlib.ExitStack() as stack:
        disk = stack.enter_context(attached("size=16G", "model=hdd-7200", "policy=none"))
        output("addpart", disk, "1", "2048", str(GIB // 512))
        output("addpart", disk, "2", str(2048 + GIB // 512), str(14 * GIB // 512))
        lazy = ["-E", "lazy_itable_init=0,lazy_journal_init=0"] if kind == "ext4" else []
        output(f"mkfs.{kind}", "-q", *lazy, f"{disk}p2")
        output("mount", f"{disk}p2", folder)
        stack.callback(output, "umount", folder)
        output("truncate", "-s", "10G", f"{folder}/disk.img")
        place = {"file": f"{folder}/disk.journal", "partition": f"{disk}p1"}.get(journal, "none")
        device = stack.enter_context(
            attached(f"{folder}/disk.img", f"journal={place}", "max-age=5m"))
        file = os.open(device, os.O_WRONLY)
        stack.callback(os.close, file)
        began = time.monotonic()
        for number in range(COMMITS):
            os.pwrite(file, b"x" * 4096, GIB + number * 4096)
            os.fsync(file)
        seconds = time.monotonic() - began
    return seconds / COMMITS * 1000


if __name__ == "__main__" and can_attach("a journal in a file"):
    for filesystem in "ext4", "xfs", "btrfs":
        rounds = [{journal: ms_per_commit(filesystem, journal)
                   for journal in ("file", "partition", "none")} for _ in range(3)]
        for each in rounds[0]:
            report(f"{filesystem}: ms for a commit, journal {each}", [r[each] for r in rounds])
        report(f"{filesystem}: time for commits, journal in a new file / on a partition",
               [r["file"] / r["partition"] for r in rounds],
               most=0 if filesystem == "btrfs" else 1.2)
