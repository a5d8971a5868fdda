"""The results of runs: how they are kept, and the figures that come from them."""
import json
import math
import pathlib
import shutil
import statistics
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kernel.plan import PHASES, ROWS, TABLES, Options, Run

Record = TypeVar("Record")


def p99_of(times: list[float]) -> float | None:
    """The least time within which 99% of them end. Of fewer than 100, that is the longest."""
    return sorted(times)[math.ceil(99 * len(times) / 100) - 1] if times else None


class Times(NamedTuple):
    """One phase of one run. Both times count from its start."""
    writer_s: float
    home_s: float
    reads_ms: list[float]  # Those that fell due while the writer worked.
    later_reads_ms: list[float]  # From then until all was home.


class Cell(dict[int, Times]):
    """One phase of one row, by seed."""

    def writer_s(self) -> float:
        return statistics.median(times.writer_s for times in self.values())

    def home_s(self) -> float:
        return statistics.median(times.home_s for times in self.values())

    def reads_ms(self) -> list[float]:
        return [read for times in self.values() for read in times.reads_ms]

    def has_few_reads(self) -> bool:
        return len(self.reads_ms()) < 100

    def p99_ms(self) -> float | None:
        return p99_of(self.reads_ms())

    def p99_until_home_ms(self) -> float | None:
        return p99_of([read for times in self.values()
                       for read in times.reads_ms + times.later_reads_ms])


Table = dict[str, dict[str, Cell]]  # By row and phase.
Tables = dict[tuple[str, str], Table]  # By model and processor.


def seeds_of(table: Table) -> set[int]:
    return {seed for cells in table.values() for cell in cells.values() for seed in cell}


def folder_of(kept: pathlib.Path, run: Run) -> pathlib.Path:
    return kept / "_".join(map(str, run))


def read_record(kind: Callable[..., Record], path: pathlib.Path) -> Record:
    try:
        return kind(**json.loads(path.read_text()))
    except (ValueError, TypeError) as error:
        raise RuntimeError(f"{path} is damaged: {error}") from error


def keep(kept: pathlib.Path, run: Run, options: Options, files: dict[str, str]) -> None:
    folder = folder_of(kept, run)
    # What an earlier run with other phases left must not pass for this one's.
    if (folder / "run.json").exists():
        shutil.rmtree(folder)
    folder.mkdir()
    about = {"options.json": json.dumps(options._asdict()), "run.json": json.dumps(run._asdict())}
    for name, text in (files | about).items():
        (folder / name).write_text(text)


def runs_in(kept: pathlib.Path) -> list[Run]:
    runs = [read_record(Run, path) for path in sorted(kept.glob("*/run.json"))]
    if not runs:
        raise RuntimeError(f"{kept} holds no runs; give --report a folder that --keep has filled")
    for run in runs:
        if run.row not in ROWS:
            raise RuntimeError(f"{kept} holds a run of the unknown row {run.row!r}")
    return runs


def scale_of(kept: pathlib.Path, runs: list[Run]) -> float:
    """Refuses runs that cannot stand in one table."""
    options = {run: read_record(Options, folder_of(kept, run) / "options.json") for run in runs}
    scales = {each.scale for each in options.values()}
    settings = {tuple(options[run].settings) for run in runs if ROWS[run.row].stack == "lull"}
    if len(scales) > 1 or len(settings) > 1:
        raise RuntimeError(f"the runs in {kept} had different values of --scale or --settings")
    return scales.pop()


def load(kept: pathlib.Path, runs: list[Run]) -> Tables:
    tables: Tables = {table: {} for table in TABLES}
    for run in sorted(runs, key=lambda run: list(ROWS).index(run.row)):
        cells = tables.setdefault((run.model, run.processor), {}).setdefault(run.row, {})
        for phase in PHASES:
            if (path := folder_of(kept, run) / f"{phase}.times.json").exists():
                cells.setdefault(phase, Cell())[run.seed] = read_record(Times, path)
    return {name: table for name, table in tables.items() if table}
