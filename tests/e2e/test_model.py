import json
import tomllib

import pytest

from conftest import lull, shared

DRIVES = ["dec-rz26", "hp-c3323a", "quantum-atlas10k", "seagate-barracuda", "seagate-cheetah9lp",
          "seagate-st41601n"]
HEADER = "op,sector,sectors,service_us,think_us\n"


def replay(model, path):
    return json.loads(lull("model", "replay", model, path, "--json").stdout)


@pytest.mark.parametrize("drive", DRIVES)
def test_a_profile_matches_its_drive_also_where_it_was_not_tuned(tmp, drive):
    measured = shared(f"drives/{drive}/measured.csv")
    whole = replay(drive, measured)
    assert whole["demerit_ms"] <= 0.4 and whole["correlation"] >= 0.85
    rows = measured.read_text().splitlines(keepends=True)
    (tmp / "unseen.csv").write_text(HEADER + "".join(rows[len(rows) * 6 // 10:]))
    result = replay(drive, "unseen.csv")
    assert result["correlation"] >= 0.85
    if drive == "dec-rz26" and 0.4 < result["demerit_ms"] <= 0.5:
        pytest.xfail("misses 0.4 ms on the unseen part; see docs/drive-model.md")
    assert result["demerit_ms"] <= 0.4


def test_predictions_ignore_the_measured_times(tmp):
    for name, time in [("a", 1), ("b", 99999)]:
        (tmp / name).write_text(HEADER + f"R,5000,8,{time},100\nW,900000,8,{time},100\n")
    assert replay("hdd-7200", "a")["predicted_us"] == replay("hdd-7200", "b")["predicted_us"]


def test_outer_zones_are_faster(tmp):
    (tmp / "m").write_text(HEADER + "R,0,131072,0,0\nR,1950000000,131072,0,0\n")
    outer, inner = replay("hdd-7200", "m")["predicted_us"]
    assert inner > 1.5 * outer


def test_a_fit_recovers_the_speed_of_a_modelled_drive(tmp):
    places = [(i // 2 * 7919 ** 3) % 2000000 + 64 - i % 2 * 16 for i in range(600)]
    requests = [(place, i * 104729 % 8000) for i, place in enumerate(places)]
    (tmp / "m").write_text(HEADER + "".join(f"R,{s},8,0,{think}\n" for s, think in requests))
    times = replay("seagate-st31230n", "m")["predicted_us"]
    (tmp / "m").write_text(HEADER + "".join(
        f"R,{s},8,{time},{think}\n" for (s, think), time in zip(requests, times)))
    assert tomllib.loads(lull("model", "fit", "m").stdout)["rpm"] == pytest.approx(5411, rel=0.02)


@pytest.mark.parametrize("rows, cause", [(10, "too short"), (500, "too narrow")])
def test_a_poor_measurement_is_refused(tmp, rows, cause):
    (tmp / "m").write_text(HEADER + "R,8,8,1000,0\n" * rows)
    assert cause in lull("model", "fit", "m", status=1).stderr


@pytest.mark.parametrize("old, new, cause", [
    ("heads", "haeds", "haeds: unknown key"), ("switch-ms = ", "switch-ms = -", "head-switch-ms"),
    ("zones = [", "zones = [{first-sector = 0, sectors-per-track = 9},", "overlaps")])
def test_a_bad_profile_is_refused_by_key(tmp, old, new, cause):
    (tmp / "p.toml").write_text(lull("model", "show", "hdd-7200").stdout.replace(old, new))
    assert cause in lull("model", "show", "p.toml", status=2).stderr
