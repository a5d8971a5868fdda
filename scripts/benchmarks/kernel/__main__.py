"""lull beside Linux alone: real programs on ext4 on a modelled disk, with a steady reader.

Each row and seed gets a new guest, so none inherits anything. docs/performance.md has the method.
"""
import argparse
import concurrent.futures
import pathlib
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable

from harness import LULL
from kernel.figures import keep, load, runs_in, scale_of
from kernel.guest import Guests
from kernel.picture import picture
from kernel.plan import PHASES, PROCESSORS, ROWS, TABLES, USUAL_ROWS, Options, Run
from kernel.tables import print_tables


def some_of(known: Iterable[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in known:
                raise argparse.ArgumentTypeError(
                    f"there is no {name!r}; choose from {', '.join(known)}")
        return [name for name in known if name in text.split(",")]
    return parse


def models(text: str) -> list[str]:
    for name in text.split(","):
        done = subprocess.run([LULL, "model", "show", name], capture_output=True, text=True)
        if done.returncode or pathlib.Path(name).suffix or "/" in name:
            raise argparse.ArgumentTypeError(f"{name!r} is not one that `lull model list` shows")
    return text.split(",")


def seeds(text: str) -> list[int]:
    if not all(word.isdecimal() and len(word) < 10 for word in text.split(",")):
        raise argparse.ArgumentTypeError("give whole numbers, such as 1,2,3")
    return [int(word) for word in text.split(",")]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench kernel", description=__doc__,
        epilog="Lists are separated by commas. With no --models or --processors, it makes all the "
               "tables of docs/performance.md.")
    add = parser.add_argument
    add("--rows", type=some_of(ROWS), help=f"some of {', '.join(ROWS)}")
    add("--phases", type=some_of(PHASES), default=list(PHASES), help=f"some of {', '.join(PHASES)}")
    add("--models", type=models, help="built-in models, such as hdd-modern")
    add("--processors", type=some_of(PROCESSORS), help="fast, slow or both")
    add("--seeds", type=seeds, default=[1, 2, 3], help="1,2,3 by default")
    add("--settings", default="", help='more for the rows with lull, such as "cache-size=64M"')
    add("--scale", type=float, default=1, help="multiplies each phase; the targets are for 1")
    add("--jobs", type=int, default=2, help="runs at a time, of 6 GiB each; 2 by default")
    add("--keep", type=pathlib.Path, metavar="FOLDER",
        help="keeps each run's times there, and lull's status before and after each phase")
    add("--trace", action="store_true", help="with --keep, also keeps lull's trace of each phase")
    add("--report", type=pathlib.Path, metavar="FOLDER", help="runs nothing, and reports on all "
        "the runs that were kept there")
    add("--picture", type=pathlib.Path, metavar="SVG", help="draws the README's picture")
    given = parser.parse_args()
    if not 0 < given.scale <= 2 or given.jobs < 1:
        parser.error("--scale must be above 0 and at most 2, and --jobs at least 1")
    if given.report and any(value != parser.get_default(name) for name, value in vars(given).items()
                            if name not in ("report", "picture")):
        parser.error("--report takes all that is in the folder, and no option but --picture")
    if given.trace and not given.keep:
        parser.error("--trace needs --keep")
    if '"' in given.settings:
        parser.error("--settings cannot contain quotation marks")
    return given


def chosen_runs(given: argparse.Namespace) -> list[Run]:
    tables = list(TABLES)
    if given.models or given.processors:
        tables = [(model, processor) for model in given.models or ["hdd-modern"]
                  for processor in given.processors or ["fast"]]
    return [Run(*table, row, seed) for table in tables for seed in dict.fromkeys(given.seeds)
            for row in given.rows or TABLES.get(table, USUAL_ROWS)]


def run_all(given: argparse.Namespace, packed: pathlib.Path, kept: pathlib.Path) -> list[Run]:
    kept.mkdir(parents=True, exist_ok=True)
    subprocess.run([pathlib.Path(__file__).with_name("pack"), packed], check=True)
    options = Options(given.phases, given.scale, given.settings.split(), given.trace)
    guests = Guests(packed, options)
    runs = chosen_runs(given)

    def run_one(run: Run) -> None:
        began = time.monotonic()
        keep(kept, run, options, guests.run(run))
        print(f"{runs.index(run) + 1} of {len(runs)}: {run.model}, {run.processor} processor, "
              f"{run.row}, seed {run.seed}, in {time.monotonic() - began:.0f} s", file=sys.stderr)

    with concurrent.futures.ThreadPoolExecutor(given.jobs) as pool:
        try:
            for done in concurrent.futures.as_completed([pool.submit(run_one, r) for r in runs]):
                done.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            guests.end_all()
    return runs


def main() -> None:
    given = parse_arguments()
    with tempfile.TemporaryDirectory() as place:
        kept = given.report or given.keep or pathlib.Path(place, "runs")
        runs = runs_in(kept) if given.report else run_all(given, pathlib.Path(place), kept)
        tables = load(kept, runs)
        print_tables(tables, with_targets=scale_of(kept, runs) == 1)
    if given.picture:
        given.picture.write_text(picture(tables))


if __name__ == "__main__":
    # So that SIGTERM cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except (RuntimeError, OSError, subprocess.SubprocessError) as error:
        sys.exit(f"bench kernel: {error}")
    except KeyboardInterrupt:
        sys.exit("bench kernel: interrupted")
