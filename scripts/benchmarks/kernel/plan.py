"""What can be run, and what lull is meant to reach."""
from typing import NamedTuple

PHASES = ("background", "commits", "sqlite", "pgbench", "scattered", "copy", "mixed")
# Instructions a nanosecond: a desktop's core, and a small board's.
PROCESSORS = {"fast": 4, "slow": 1}


class Row(NamedTuple):
    title: str
    stack: str = "bare"  # A stack_ function in disks.sh.
    settings: tuple[str, ...] = ()
    scheduler: str = "mq-deadline"
    throttle_us: int = -1  # wbt_lat_usec, where -1 is the default and 0 is off.
    write_back_cs: int = 0  # The age and the period of Linux's write-back, or 0 for the defaults.


ROWS = {
    "linux": Row("Linux"),
    "linux-1s": Row("Linux, write-back each second", write_back_cs=100),
    "bfq": Row("Linux, BFQ", scheduler="bfq", throttle_us=0),
    "unthrottled": Row("Linux, throttling off", throttle_us=0),
    "lull": Row("lull", "lull"),
    "journal": Row("lull, journal on the disk", "lull", ("journal=/dev/sda1",)),
    "writecache": Row("dm-writecache on the SSD", "writecache"),
    "bcache": Row("bcache on the SSD", "bcache"),
    "journal-ssd": Row("lull, journal on the SSD", "lull", ("journal=/dev/nullb0",)),
}


class Run(NamedTuple):
    model: str
    processor: str
    row: str
    seed: int


class Options(NamedTuple):
    phases: list[str]
    scale: float
    settings: list[str]  # More for the rows with lull.
    trace: bool


# The tables of docs/performance.md: the rows for each model and processor.
USUAL_ROWS = ["linux", "linux-1s", "lull"]
TABLES = {
    ("hdd-modern", "fast"): [*USUAL_ROWS, "bfq", "journal", "writecache", "bcache", "journal-ssd"],
    ("hdd-modern", "slow"): USUAL_ROWS,
    ("hdd-7200", "fast"): USUAL_ROWS,
    ("hdd-smr", "fast"): USUAL_ROWS,
    ("usb-stick", "fast"): [*USUAL_ROWS, "journal"],
    ("network", "fast"): [*USUAL_ROWS, "unthrottled"],
}


class Target(NamedTuple):
    """The most that a row's figure may be: so many times its rival's, or so much above it."""
    times: float
    above: float = 0

    def most_ratio(self, rival: float) -> float:
        return max(self.times, 1 + self.above / rival) if self.above else self.times


class Comparison(NamedTuple):
    row: str
    rival: str
    writer: dict[str, Target]  # In seconds, by phase.
    p99: dict[str, Target]  # In milliseconds.


def by_phase(usual: Target | None, **others: float) -> dict[str, Target]:
    targets = dict.fromkeys(PHASES, usual) if usual else {}
    return targets | {phase: Target(times) for phase, times in others.items()}


def comparisons(model: str, processor: str) -> list[Comparison]:
    if (model, processor) != ("hdd-modern", "fast"):
        flash = model == "usb-stick"
        return [Comparison("lull", "linux", by_phase(Target(1.25)), by_phase(Target(1.2, 10))),
                Comparison("journal", "linux", {"scattered": Target(1 / 10)} if flash else {},
                           {"scattered": Target(1)} if flash else {})]
    quick_reads = {"background": 0.35, "scattered": 0.35, "mixed": 0.35, "copy": 0.5}
    return [
        Comparison("lull", "linux", by_phase(Target(1.05), copy=1.25, mixed=1.25),
                   by_phase(Target(1.2), **quick_reads)),
        Comparison("journal", "linux",
                   by_phase(None, commits=1 / 8, sqlite=1 / 6, pgbench=1 / 4, scattered=1 / 20,
                            copy=1.25, mixed=1),
                   by_phase(Target(1), **quick_reads)),
        Comparison("journal-ssd", "writecache", by_phase(Target(1.5, 0.2)), {})]
