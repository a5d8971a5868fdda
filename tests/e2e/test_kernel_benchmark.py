"""What `scripts/bench kernel` makes of its guests' times. CI runs the guests themselves apart."""
import json
import os
import pathlib
from xml.etree import ElementTree

import pytest

from conftest import LULL, run

SCRIPTS = pathlib.Path(__file__).resolve().parents[2] / "scripts"
PHASES = "background commits sqlite pgbench scattered copy mixed".split()


def bench(*words, status=0):
    return run("/usr/bin/python3", "-BPm", "kernel", *words, status=status,
               env=os.environ | {"PYTHONPATH": str(SCRIPTS / "benchmarks"),
                                 "LULL_BUILD": str(pathlib.Path(LULL).parents[1])})


def keep(row, seed, seconds, reads, model="hdd-modern", phases=("copy",), scale=1):
    folder = pathlib.Path(f"kept/{model}_fast_{row}_{seed}")
    folder.mkdir(parents=True)
    (folder / "run.json").write_text(
        json.dumps({"model": model, "processor": "fast", "row": row, "seed": seed}))
    (folder / "options.json").write_text(
        json.dumps({"phases": phases, "scale": scale, "settings": [], "trace": False}))
    for phase in phases:
        (folder / f"{phase}.times.json").write_text(json.dumps(
            {"writer_s": seconds, "home_s": 2 * seconds, "reads_ms": reads,
             "later_reads_ms": [999] * 5}))


def report():
    rows = [line.split("|") for line in bench("--report", "kept").stdout.splitlines()]
    return {row[1].strip(): row[2].strip() for row in rows if len(row) > 2}


def test_ratios_are_taken_within_a_seed_and_a_p99_over_all_reads(tmp):
    for seed, (linux, ours, slow_reads) in enumerate([(10, 20, 4), (20, 26, 0), (40, 20, 0)]):
        keep("linux", seed, linux, [200] * 100)
        keep("lull", seed, ours, [90] * slow_reads + [10] * (100 - slow_reads))
    rows = report()
    assert rows["lull"] == "20.0, 40.0, 90 (999)"
    assert rows["`lull` / `linux`: writer"] == "**1.30** > 1.25 (0.50-2.00)"
    assert rows["`lull` / `linux`: read p99"] == "0.45 (0.05-0.45)"


@pytest.mark.parametrize("ours, text", [(12, "4.00"), (15, "**5.00** > 4.33")])
def test_a_quick_device_may_add_some_milliseconds(tmp, ours, text):
    keep("linux", 1, 1, [3], "network")
    keep("lull", 1, 1, [ours], "network")
    assert report()["`lull` / `linux`: read p99"] == text
    assert report()["Linux"] == "1.0, 2.0, ~3"


def test_runs_of_another_length_have_no_targets_and_do_not_mix(tmp):
    keep("linux", 1, 1, [], scale=0.1)
    keep("lull", 1, 9, [], scale=0.1)
    assert report()["`lull` / `linux`: writer"] == "9.00"
    keep("bfq", 1, 9, [])
    assert "different" in bench("--report", "kept", status=1).stderr


def test_the_picture_has_each_figure_and_needs_them_all(tmp):
    keep("linux", 1, 7, [300] * 100, phases=PHASES)
    keep("lull", 1, 8, [30] * 100, phases=PHASES)
    assert "needs" in bench("--report", "kept", "--picture", "p.svg", status=1).stderr
    keep("journal", 1, 3, [60], phases=PHASES)
    bench("--report", "kept", "--picture", "p.svg")
    words = [each.text for each in ElementTree.parse("p.svg").iter()]
    assert [words.count(each) for each in ("300 ms", "30 ms", "7.0 s", "3.0 s")] == [7, 7, 6, 6]
    assert "999 ms, until all is written out" in words


def test_a_missing_seed_shows_and_a_damaged_run_is_named(tmp):
    keep("linux", 1, 1, [3])
    keep("linux", 2, 1, [3])
    keep("lull", 2, 1, [3])
    assert report()["lull"].endswith("only seeds [2]") and "only" not in report()["Linux"]
    (tmp / "kept/hdd-modern_fast_lull_2/copy.times.json").write_text("{")
    assert "lull_2/copy.times.json is damaged" in bench("--report", "kept", status=1).stderr


@pytest.mark.parametrize("words, cause", [
    ("--rows lul", "choose from linux"), ("--phases copy,", "choose from background"),
    ("--models ssd", "lull model list"), ("--seeds 1-3", "whole numbers"), ("--scale 0", "above 0"),
    ("--trace", "needs --keep"), ("--report kept --rows lull", "no option but")])
def test_a_wrong_call_is_refused_before_any_guest_starts(tmp, words, cause):
    assert cause in bench(*words.split(), status=2).stderr
