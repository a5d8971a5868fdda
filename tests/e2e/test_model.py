import json
import random
import tomllib

import pytest

from conftest import lull, shared

DRIVES = ["dec-rz26", "hp-c3323a", "quantum-atlas10k", "seagate-barracuda", "seagate-cheetah9lp",
          "seagate-st41601n"]
HEADER = "op,sector,sectors,service_us,think_us\n"


def replay(model, path):
    return json.loads(lull("model", "replay", model, path, "--json").stdout)


@pytest.fixture(params=DRIVES)
def drive(request, tmp):
    """Splits the drive's measurement into seen.csv and unseen.csv."""
    rows = shared(f"drives/{request.param}/measured.csv").read_text().splitlines(keepends=True)
    (tmp / "seen.csv").write_text("".join(rows[:len(rows) * 6 // 10]))
    (tmp / "unseen.csv").write_text(HEADER + "".join(rows[len(rows) * 6 // 10:]))
    return request.param


def test_a_profile_matches_its_drive_also_where_it_was_not_tuned(drive):
    for measured in shared(f"drives/{drive}/measured.csv"), "unseen.csv":
        result = replay(drive, measured)
        assert result["demerit_ms"] <= 0.4 and result["correlation"] >= 0.85


def test_a_fit_finds_a_real_drives_speed_and_foretells_other_requests(tmp, drive):
    fitted = lull("model", "fit", "seen.csv").stdout
    (tmp / "fitted.toml").write_text(fitted)
    result = replay("fitted.toml", "unseen.csv")
    assert result["demerit_ms"] <= 0.5 and result["correlation"] >= 0.6
    rpm = tomllib.loads(lull("model", "show", drive).stdout)["rpm"]
    assert tomllib.loads(fitted)["rpm"] == pytest.approx(rpm, rel=0.01)


def test_predictions_ignore_the_measured_times(tmp):
    for name, time in [("a", 1), ("b", 99999)]:
        (tmp / name).write_text(HEADER + f"R,5000,8,{time},100\nW,900000,8,{time},100\n")
    assert replay("hdd-7200", "a")["predicted_us"] == replay("hdd-7200", "b")["predicted_us"]


def test_a_shown_profile_keeps_its_name(tmp):
    name = 'Bië "3.5\\ 佰'
    text = lull("model", "show", "hdd-7200").stdout.replace('"hdd-7200"', f"'{name}'")
    (tmp / "p.toml").write_text(text)
    assert tomllib.loads(lull("model", "show", "p.toml").stdout)["name"] == name


def test_outer_zones_are_faster(tmp):
    (tmp / "m").write_text(HEADER + "R,0,131072,0,0\nR,1950000000,131072,0,0\n")
    outer, inner = replay("hdd-7200", "m")["predicted_us"]
    assert inner > 1.5 * outer


@pytest.mark.parametrize("pause_is_before", [False, True])
def test_a_fit_recovers_the_speed_of_a_modelled_drive(tmp, pause_is_before):
    places = [(i // 2 * 7919 ** 3) % 2000000 + 64 - i % 2 * 16 for i in range(600)]
    chance = random.Random(1)
    requests = [(place, chance.randrange(24000)) for place in places]
    (tmp / "m").write_text(HEADER + "".join(f"R,{s},8,0,{think}\n" for s, think in requests))
    times = replay("seagate-st31230n", "m")["predicted_us"]
    pauses = [0] * pause_is_before + [think for _, think in requests]
    (tmp / "m").write_text(HEADER + "".join(
        f"R,{s},8,{time},{think}\n" for s, time, think in zip(places, times, pauses)))
    fit = lull("model", "fit", "m")
    assert tomllib.loads(fit.stdout)["rpm"] == pytest.approx(5411, rel=0.02)
    assert ("pause before" in fit.stderr) == pause_is_before


def test_a_measurement_of_an_attached_model_gives_its_speed(attach, tmp):
    device = attach("size=8G", "model=hdd-5400", "cache-size=1M", "read-ahead=0")
    (tmp / "m").write_text(lull("model", "measure", device, "--requests", "500").stdout)
    assert tomllib.loads(lull("model", "fit", "m").stdout)["rpm"] == pytest.approx(5400, rel=0.02)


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
