import json
import random
import re
import tomllib

import pytest

from conftest import FIXTURES, lull, run, shared

DRIVES = ["dec-rz26", "hp-c3323a", "quantum-atlas10k", "seagate-barracuda", "seagate-cheetah9lp",
          "seagate-st41601n"]
KINDS = {"hdd-modern": "hdd", "hdd-smr": "smr", "usb-stick": "flash", "network": "network"}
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


def test_a_profile_of_the_first_release_gives_the_same_times(tmp):
    (tmp / "m").write_text(HEADER + "R,5000,8,1,100\nW,900000,8,1,100\nR,3000000,64,1,0\n")
    assert replay(FIXTURES / "profile-v1.toml", "m")["predicted_us"] == [4630, 1963, 35755]


@pytest.mark.parametrize("model", KINDS)
def test_a_shown_profile_of_each_kind_is_the_same_device(tmp, model):
    (tmp / "p.toml").write_text(lull("model", "show", model).stdout)
    assert tomllib.loads((tmp / "p.toml").read_text())["kind"] == KINDS[model]
    (tmp / "m").write_text(HEADER + "W,5000,8,1,100\nW,9000000,8,1,100\nF,0,0,1,0\nR,8,64,1,0\n")
    assert replay("p.toml", "m")["predicted_us"] == replay(model, "m")["predicted_us"]
    row = next(row for row in lull("model", "list").stdout.splitlines() if row.split()[0] == model)
    assert "published summary figures only" in row


@pytest.mark.parametrize("model, old, new, cause", [
    ("usb-stick", "open-blocks = 4", "rpm = 7200",
     'rpm: this key is for other kinds, such as "hdd"'),
    ("hdd-modern", "heads = 8", "merge-ms = 1",
     'merge-ms: this key is for other kinds, such as "flash"'),
    ("usb-stick", '"flash"', '"tape"', "kind"),
    ("usb-stick", "open-blocks = 4", "open-blocks = 0", "open-blocks"),
    ("usb-stick", "open-blocks = 4", "open-blocks = 2.5", "open-blocks"),
    ("usb-stick", "sectors = 1024", "sectors = 1025", "erase-block-sectors"),
    ("usb-stick", "merges-per-stall = 430", "", "needs a merges-per-stall"),
    ("network", "\nrequests-per-s = 300", "", "a burst needs a budget"),
    ("network", "round-trip-ms = 8", 'round-trip-ms = "slow"', "round-trip-ms"),
    ("hdd-smr", "sectors = 41943040", "sectors = 41943040000", "larger than the disk")])
def test_a_key_of_another_kind_or_an_impossible_value_is_refused(tmp, model, old, new, cause):
    (tmp / "p.toml").write_text(lull("model", "show", model).stdout.replace(old, new))
    assert cause in lull("model", "show", "p.toml", status=2).stderr


def measured_on(tmp, model, rows):
    """The rows, with the times that the model gives them."""
    def write(times):
        (tmp / "m").write_text(HEADER.strip() + ",depth\n" + "".join(
            f"{op},{sector},{sectors},{time},{think},{depth}\n"
            for (op, sector, sectors, think, depth), time in zip(rows, times)))
    write([0] * len(rows))
    write(replay(model, "m")["predicted_us"])
    return "m"


def survey(sectors, scattered):
    """Requests like those of a measurement of a folder."""
    chance = random.Random(1)

    def anywhere(span=sectors):
        return chance.randrange(32, span // 8 - 32) * 8
    rows = []
    for place in [anywhere() for _ in range(400)]:
        rows += [("R", place - back, 8, chance.randrange(24000), 1) for back in (0, 16)]
    rows += [("R", sectors // 4 + 256 * i, 256, 0, 1) for i in range(64)]
    rows += [("R", anywhere(), 8, 0, 32) for _ in range(800)]
    rows += [("R", anywhere(), 256, 0, 16) for _ in range(300)]
    flush = [("F", 0, 0, 0, 1)]
    for size in 256, 8:
        rows += [("W", size * i, size, 0, 1) for i in range(200)] + flush
    for _ in range(30):
        rows += [("W", anywhere(1 << 20), 8, 0, 1)] + flush
    for places in 2, 3, 4, 5, 6:
        rows += [("W", i % places * 65536 + i * 8, 8, 0, 1) for i in range(3 * places)]
    return rows + flush + [("W", anywhere(1 << 20), 8, 0, 1) for _ in range(scattered)] + flush


@pytest.mark.parametrize("model", KINDS)
def test_a_fit_names_the_kind_and_foretells_another_load(tmp, model):
    sectors = 1 << 24
    profile = lull("model", "show", model).stdout
    if model == "hdd-smr":
        profile = profile.replace("200000", "3000").replace("41943040", "655360")
    else:
        profile = re.sub("(?s)zones = .*", "zones = [{first-sector = 0, sectors-per-track = 4000}]",
                         profile)
    profile = re.sub(r"first-sector = (\d+)", lambda m: f"first-sector = {int(m[1]) // 600}",
                     re.sub(r"\nsectors = \d+", f"\nsectors = {sectors}", profile))
    profile = re.sub("seek-cylinders = .*", "seek-cylinders = [1, 3, 60, 180, 550]", profile)
    (tmp / "real.toml").write_text(profile)
    fitted = lull("model", "fit", measured_on(tmp, "real.toml", survey(sectors, 6000))).stdout
    assert tomllib.loads(fitted)["kind"] == KINDS[model]
    (tmp / "fitted.toml").write_text(fitted)
    (tmp / "load.toml").write_text(
        '[[stream]]\nsize = "64k"\ndepth = 4\n[[stream]]\nop = "write"\nsize = "16k"\n')

    def requests(profile):
        stats = json.loads(lull("compare", "--json", "--workload", "load.toml", "policy=none",
                                f"model={profile}").stdout)["runs"][0]["stats"]
        return stats["read"]["count"] + stats["write"]["count"]
    assert requests("fitted.toml") == pytest.approx(requests("real.toml"), rel=0.2)


@pytest.mark.parametrize("stall_ms, merges", [(0, 0), (1400, 430), (600, 20)])
def test_a_fit_finds_the_stalls_of_a_stick_if_it_has_any(tmp, stall_ms, merges):
    profile = lull("model", "show", "usb-stick").stdout.split("stall-ms")[0]
    (tmp / "real.toml").write_text(f"{profile}stall-ms = {stall_ms}\nmerges-per-stall = {merges}\n")
    measured = measured_on(tmp, "real.toml", survey(1 << 24, 3000))
    fitted = tomllib.loads(lull("model", "fit", measured).stdout)
    assert (fitted["stall-ms"], fitted["merges-per-stall"], fitted["merge-ms"]) == pytest.approx(
        (stall_ms, merges, tomllib.loads(profile)["merge-ms"]), rel=0.15)


def test_a_folder_is_measured_through_a_scratch_file_that_leaves_nothing(attach, tmp):
    device = attach("size=256M", "model=usb-stick", "policy=none")
    run("mkfs.ext4", "-q", device)
    run("mount", device, "mnt")
    (tmp / "mnt/mine").write_text("kept")
    assert "too little" in lull("model", "measure", "mnt", status=1).stderr
    (tmp / "m").write_text(lull("model", "measure", "mnt", "--requests", "210", "--scratch-size",
                                "64M", "--write-time", "1s").stdout)
    assert sorted(path.name for path in (tmp / "mnt").iterdir()) == ["lost+found", "mine"]
    run("umount", "mnt")
    run("e2fsck", "-fn", device)
    assert tomllib.loads(lull("model", "fit", "m").stdout)["kind"] == "flash"


def test_writes_are_refused_for_anything_but_a_folder(image):
    done = lull("model", "measure", image, "--write-time", "5s", status=2)
    assert "writes only to a scratch file" in done.stderr
