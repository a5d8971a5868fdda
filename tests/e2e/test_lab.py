import functools
import html
import json
import os
import re
import signal
import statistics
import subprocess

import pytest

from conftest import LULL, ROOT, lull, run, shared, wait_for


def compare(*words):
    return {run["policy"]: run["stats"]
            for run in json.loads(lull("compare", "--json", *words).stdout)["runs"]}


def test_a_closed_loop_keeps_its_depth_when_writes_take_no_time(tmp):
    (tmp / "w.toml").write_text('duration = "1s"\n[[stream]]\nop = "write"\ndepth = 4\n'
                                'think = "10ms"\n')
    assert compare("--workload", "w.toml", "policy=pu")["pu"]["write"]["count"] == 400


def test_the_same_seed_gives_the_same_output():
    words = ["compare", "--csv", "--trace", shared("traces/cloudphysics-vm.csv"),
             "--duration", "10m"]
    assert lull(*words).stdout == lull(*words).stdout


def test_adaptive_has_the_best_read_p99_on_a_real_trace():
    stats = compare("--trace", shared("traces/cloudphysics-vm.csv"))
    adaptive = stats.pop("adaptive")
    assert adaptive["cache"]["max_age_seen_s"] <= 30
    assert adaptive["read"]["p99_ms"] <= 1.1 * min(s["read"]["p99_ms"] for s in stats.values())
    assert adaptive["read"]["p99_ms"] <= 65 and adaptive["write"]["p99_ms"] <= 20


def test_the_papers_figures_are_reproduced():
    experiments = json.loads(lull("reproduce", "--json").stdout)["experiments"]
    assert len(experiments) == 5
    figures = {f["what"]: f for e in experiments for f in e["figures"]}
    assert [what for what, f in figures.items() if not f["met"] or f["outcome"] == "differs"] == []
    assert figures["random update, A/D"]["outcome"] == "met"
    assert figures["random update, A/D"]["ours"] < 1
    unchecked = [f for f in figures.values() if f["outcome"] == "not checked"]
    assert unchecked == [f for f in figures.values() if not f["target"]]
    assert all(f["remark"] for f in unchecked)
    assert lull("reproduce", "non-blocking").stdout.endswith("4 met, 0 differ, 2 not checked.\n")


WORKLOADS = sorted(path.stem for path in (ROOT / "lab/workloads").glob("*.toml"))
PAPERS_POLICIES = "wt,async,pu,purp,ipu,aipu,sprite,svr4,ldcl,ldcl-oaw,early-flush,watermark"


@functools.cache
def seeds(policy, *words, first=1, last=3):
    output = lull("compare", "--json", "--seed", first, "--trials", last + 1 - first,
                  f"policy={policy}", *words).stdout
    return [run["stats"] for run in json.loads(output)["runs"]]


def median(runs, measure):
    return statistics.median(map(measure, runs))


def read_p99(stats):
    return stats["read"]["p99_ms"]


def age(stats):
    return stats["cache"]["max_age_seen_s"]


def writers_wait(stats):
    """For writes and flushes, in ms for each write."""
    total = sum(stats[op]["mean_ms"] * stats[op]["count"] for op in ("write", "flush"))
    return total / stats["write"]["count"]


def reads_under_way(stats):
    """On average. From 1 on, they leave the disk no lulls."""
    return stats["read"]["mean_ms"] * stats["read"]["count"] / 1000 / stats["uptime_s"]


@pytest.mark.parametrize("workload", WORKLOADS)
@pytest.mark.parametrize("model", ["hdd-7200", "hdd-5400", "seagate-barracuda", "dec-rz26"])
def test_adaptive_holds_max_age_and_matches_the_best_read_p99_given_lulls(workload, model):
    words = ["--workload", workload, f"model={model}"]
    ours = seeds("adaptive", *words)
    assert max(map(age, ours)) <= 30
    # Writers who wait get half of the disk's time, and reads that want more pay for that.
    if median(ours, reads_under_way) < (0.5 if median(ours, writers_wait) > 0.1 else 1):
        rivals = compare(*words, "--policies", PAPERS_POLICIES)
        best = min(rivals, key=lambda name: read_p99(rivals[name]))
        theirs = [rivals[best], *seeds(best, *words, first=2)]
        assert median(ours, read_p99) <= 1.1 * median(theirs, read_p99)


CASES = [("--workload", workload, f"model={model}") for workload in WORKLOADS
         for model in ("hdd-7200", "hdd-modern", "hdd-smr", "usb-stick", "network")]


def against_no_cache(case, measure):
    bare = seeds("none", "queue-order=deadline", *case)
    return median(seeds("adaptive", *case), measure) / median(bare, measure)


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case[1:]))
def test_adaptive_is_never_worse_than_no_cache_for_both_sides(case):
    assert min(against_no_cache(case, side) for side in (read_p99, writers_wait)) <= 1.03


def a_rival_is_better_for_both(case):
    ours = seeds("adaptive", *case)
    return median(ours, writers_wait) > 0 and any(
        max(map(age, rival)) <= 30 and all(
            median(rival, side) < 0.9 * median(ours, side) for side in (read_p99, writers_wait))
        for rival in (seeds(name, "queue-order=deadline", *case)
                      for name in ("none", "purp", "ldcl-oaw", "early-flush")))


# The targets of `scripts/bench lab`, which runs more seeds and prints each miss. The counts are the
# misses among these 40 cases: a change may lower one, and must not raise it.
@pytest.mark.parametrize("misses, count", [
    (lambda case: max(map(age, seeds("adaptive", *case))) > 30, 3),
    (lambda case: against_no_cache(case, read_p99) > 1.03, 3),
    (lambda case: against_no_cache(case, read_p99) > 1.1, 2),
    (lambda case: against_no_cache(case, read_p99) > 1.5, 1),
    (lambda case: against_no_cache(case, writers_wait) > 1.03, 1),
    (a_rival_is_better_for_both, 2)],
    ids=["age", "reads", "reads by a tenth", "reads by half", "writers", "rivals"])
def test_adaptive_meets_each_target_in_nearly_all_cases(misses, count):
    missed = list(filter(misses, CASES))
    assert len(missed) <= count, missed


@pytest.mark.parametrize("model", ["hdd-7200", "hdd-modern", "usb-stick", "network"])
@pytest.mark.parametrize("commit", ['size = "4k"', 'size = "256k"', 'size = "16k"\nburst = 8'])
@pytest.mark.parametrize("reader", [None, 'interval = "50ms"\narrivals = "poisson"', "depth = 4"])
def test_a_flood_of_ordered_commits_meets_max_age(tmp, model, commit, reader):
    streams = [f'op = "write"\nflush = true\n{commit}']
    if reader:
        streams.append(f'start = "1s"\n{reader}')
    (tmp / "w.toml").write_text(
        "\n[[stream]]\n".join(['disk-size = "8G"\nduration = "60s"', *streams]))
    stats = compare("--workload", "w.toml", f"model={model}", "flush=ordered",
                    "policy=adaptive")["adaptive"]
    assert stats["cache"]["max_age_seen_s"] <= 30 and stats["write"]["count"] > 500
    # Reads may be slower than this only where they are about as slow without a cache.
    if stats["read"]["mean_ms"] > 150:
        bare = compare("--workload", "w.toml", f"model={model}", "policy=none",
                       "queue-order=deadline")["none"]
        assert stats["read"]["mean_ms"] <= 1.1 * bare["read"]["mean_ms"]


def test_status_says_how_long_writers_have_waited_and_why(tmp):
    text = lull("serve", "size=1G", "model=hdd-7200", "max-age=1s", "control=c", "--run",
                'fio --name=w --ioengine=nbd --uri="$uri" --rw=randwrite --size=1G '
                f'--number_ios=150 >/dev/null && {LULL} status c').stdout
    assert "writers  have waited" in text and "to keep max-age" in text


@pytest.mark.parametrize("workload", ["bursts", "bursts-flush"])
def test_adaptive_reads_hardly_notice_bursts(tmp, workload):
    text = (ROOT / f"lab/workloads/{workload}.toml").read_text()
    (tmp / "reads.toml").write_text(text.rsplit("[[stream]]", 1)[0])
    alone, beside = (compare("--workload", name, "policy=adaptive")["adaptive"]["read"]
                     for name in ("reads.toml", workload))
    assert beside["p99_ms"] <= 1.5 * alone["p99_ms"] and beside["max_ms"] <= 2.5 * alone["max_ms"]


def test_the_page_draws_each_policy_apart_and_keeps_names_as_text(tmp):
    text = (ROOT / "lab/workloads/database.toml").read_text()
    (tmp / "w.toml").write_text('name = "<script>alert(1)</script>"\n' + text)
    lull("compare", "--workload", "w.toml", "--duration", "20s", "--html", "page.html")
    page = run("chromium", "--headless", "--disable-gpu", "--disable-background-networking",
               "--disable-component-update", "--disable-sync", "--disable-quic", "--no-first-run",
               *(["--no-sandbox"] if os.geteuid() == 0 else []), f"--user-data-dir={tmp}/profile",
               "--dump-dom", f"file://{tmp}/page.html").stdout
    assert page.count('data-drawn="yes"') == 6 and "&lt;script&gt;alert(1)" in page
    assert page.index("Who waits") < page.index("<table") < page.index("Write latency over time")
    rows = re.findall("<tr><td[^>]*>([^<]*)", page)
    assert len(rows) == 14 and rows[-1] == "without lull" and "stand-in" in html.unescape(page)
    [colours] = set(re.findall('data-colours="([^"]*)"', page))
    assert len(set(colours.split(";"))) == len(rows)
    # These two give the same result here, so neither may be drawn as the better.
    assert re.search("At the same point as [^.]*sprite[^.]*watermark", page)


def test_the_verdict_quotes_only_figures_of_the_table():
    _, table, verdict = lull("compare", "--workload", "database", "--policies",
                             "async,purp,adaptive").stdout.split("\n\n")
    rows = {line.split()[0]: line.split() for line in table.splitlines()}
    quoted = re.findall(r"([\d.]+) \S+ under (\w+)", verdict)
    assert "writers' p99" in verdict
    assert [(figure, policy) for figure, policy in quoted if figure not in rows[policy]] == []


def test_the_row_without_lull_has_the_same_disk_and_none_of_lulls_settings():
    def rows(*words):
        text = lull("compare", "--workload", "bursts", "--duration", "3s", "--sweep",
                    "model=hdd-5400,network", *words).stdout
        table = text.split("\n\n")[1]
        return [line.split("model=")[1].split() for line in table.splitlines()
                if line.startswith(("without lull", "none model"))]

    bare = rows("policy=none", "queue-order=deadline")
    assert len(bare) == 2
    assert rows("journal=log", "journal-size=8M", "write-rate=1M", "--sweep",
                "cache-size=1M,2M") == bare


@pytest.mark.parametrize("words, ignored", [
    (["write-limit=1M", "queue-order=deadline"], ["queue-order", "write-limit"]),
    (["write-limit=1M", "queue-order=deadline", "bandwidth=1M", "policy=pu"], ["bandwidth"]),
    (["policy=none", "queue-order=deadline", "read-ahead=0"], ["read-ahead"]),
    (["write-limit=0", "queue-order=fifo"], [])], ids=range(4))
def test_a_setting_that_the_policy_ignores_gets_a_notice(tmp, words, ignored):
    def notices(*command):
        return re.findall(r"(\S+): it has no effect under", lull(*command).stderr)

    assert notices("serve", "size=1M", *words, "--run", "true") == ignored
    quick = ["compare", "--workload", "bursts", "--duration", "1s", "cache-size=1M"]
    chosen = [] if any("policy=" in word for word in words) else ["--policies", "adaptive"]
    assert notices(*quick, *words, *chosen) == ignored
    assert notices(*quick, *(word for word in words if "policy=" not in word)) == []


@pytest.mark.parametrize("policy, notices", [("adaptive", 1), ("pu", 0)])
def test_a_change_gets_its_notice_by_the_policy_that_runs(serve, image, policy, notices):
    server = serve(image, f"policy={policy}")
    assert lull("set", server.control, "write-limit=1M").stderr.count("no effect") == notices
    assert lull("set", server.control, "queue-order=deadline",
                "policy=adaptive").stderr.count("no effect") == 1


def test_the_verdict_names_the_winner_and_its_price():
    words = ["compare", "--workload", "bursts", "--policies", "wt,pu,adaptive"]
    verdict = json.loads(lull(*words, "--json").stdout)["verdict"]
    assert verdict["best"] == ["adaptive"]
    assert any("at risk" in cost and cost.endswith("under wt") for cost in verdict["costs"])
    assert "write MiB/s" in lull(*words).stdout
    assert lull(*words, "--csv").stdout.splitlines()[0].endswith(",write_bytes_s")


def fio_run(tmp, job, *words):
    (tmp / "job.fio").write_text(job)
    output = lull("compare", "--json", "--fio", "job.fio", "size=64M", "model=none",
                  "--policies", "pu", *words).stdout
    return json.loads(output)["runs"][0]


@pytest.mark.parametrize("common, own, flushes", [
    ("", "", 0), ("", "fdatasync=4", 16), ("", "sync=1", 64), ("sync=dsync", "fsync=32", 64),
    ("fsync=8", "fdatasync=0", 8), ("sync=1", "sync=none ; not here", 0)])
def test_a_fio_job_flushes_in_each_way_that_it_asks_for(tmp, common, own, flushes):
    stats = fio_run(tmp, f"[global]\n{common}\n[a]\nrw=write\nsize=256k\n{own}\n")["stats"]
    # fio leaves out the flush after the last write.
    assert stats["flush"]["count"] in (flushes, flushes - 1) and stats["write"]["count"] == 64
    assert stats["storage"]["bytes_written"] == stats["clients"]["written_bytes"] == 256 << 10


@pytest.mark.parametrize("jobs, written, stored", [
    ("[a]\nsize=1m\nnumjobs=4\nverify=crc32c", 4, 4),
    ("[a]\nsize=2m\nnrfiles=4\nverify=crc32c\n[b]\nfilesize=1m\nfilename=x:y\nnumjobs=2", 6, 4),
    ("[a]\nfilename=x\nsize=1m\nnumjobs=2\noffset_increment=1m\n[b]\nfilename=y\nsize=1m\n"
     "[c]\nfilename=./x\noffset=1m\nsize=2m", 5, 4),
    ("[a]\nfilename=/dev/x\nio_size=1m\n[b]\nfilename=/dev/y\noffset=50%\nsize=25%", 9, 9),
    ("[a]\nfilename=x\nsize=0x100000\nnumjobs=2", 2, 1),
    ("[a]\nfilesize=1m\nsize=4m\nnumjobs=2", 2, 2),
    ("[a]\nfilename=x:y\nsize=2m\n[b]\nfilename=y:x\nsize=2m", 4, 2)], ids=range(7))
def test_each_file_of_a_fio_job_has_a_region_of_its_own(tmp, jobs, written, stored):
    stats = fio_run(tmp, f"[global]\nrw=write\nbs=64k\n{jobs}\n")["stats"]
    assert stats["clients"]["written_bytes"] == written << 20
    assert stats["storage"]["bytes_written"] == stored << 20


def test_a_fio_job_may_include_files(tmp):
    (tmp / "parts").mkdir()
    (tmp / "parts/outer.fio").write_text("rw=write\ninclude inner.fio\n")
    (tmp / "parts/inner.fio").write_text("size=256k\nioengine=libaio\n")
    assert fio_run(tmp, "[a]\ninclude parts/outer.fio\n")["stats"]["write"]["count"] == 64


@pytest.mark.parametrize("lines, cause", [
    ("sync_file_range=write:8", "job.fio:3: sync_file_range"),
    ("io_submit_mode=offload", "job.fio:3: io_submit_mode=offload"),
    ("include gone.fio", "job.fio:3: include: there is no file"),
    ("include loop.fio", "include each other"),
    ("filename=x:y\n[b]\nfilename=y", "job.fio:4: this job shares only some"),
    ("size=40M\nnumjobs=2", "needs a disk of 80")], ids=range(6))
def test_what_a_fio_job_cannot_do_here_is_refused_by_name(tmp, lines, cause):
    (tmp / "loop.fio").write_text("include loop.fio\n")
    (tmp / "job.fio").write_text(f"[a]\nrw=write\n{lines}\n")
    done = lull("compare", "--fio", "job.fio", "size=64M", "policy=pu", "model=none", status=None)
    assert done.returncode in (1, 2) and cause in done.stderr


def test_a_duration_bounds_a_fio_job(tmp):
    job = "[a]\nrw=randwrite\nsize=1M\ntime_based\nruntime=500\nrate_iops=100\n"
    result = fio_run(tmp, job, "--duration", "2s")
    assert 2 <= result["elapsed_s"] < 60 and result["stats"]["write"]["count"] > 0


def test_an_interrupt_prints_the_runs_that_finished(tmp):
    scratch = tmp / "scratch"
    scratch.mkdir()
    folders = set()

    def second_run_has_begun():
        folders.update(path.parent for path in scratch.glob("*/nbdkit.pid"))
        return len(folders) > 1

    with subprocess.Popen([LULL, "compare", "--live", "--workload", "hot-rewrite", "--duration",
                           "2s", "--policies", "pu,aipu,ipu", "--json"], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True,
                          env={**os.environ, "TMPDIR": str(scratch)}) as process:
        wait_for(second_run_has_begun)
        process.send_signal(signal.SIGINT)
        output, messages = process.communicate()
    assert [run["policy"] for run in json.loads(output)["runs"]] == ["pu"]
    assert process.returncode == 1 and "interrupted after 1 of 3 runs" in messages


def test_a_fio_job_never_touches_the_file_that_it_names(tmp, image):
    (tmp / "job.fio").write_text(f"[a]\nioengine=libaio\nfilename={image}\nrw=write\nsize=1M\n")
    assert compare("--fio", "job.fio", "--policies", "pu", image)["pu"]["write"]["count"] == 256
    assert image.stat().st_blocks == 0


def test_a_command_gets_a_device_that_is_cleared_up(attach):
    table = lull("compare", "--policies", "adaptive", "size=64M", "--command",
                 f'mkfs.ext4 -q "$1" && mount "$1" mnt && tar cC {ROOT} cache | tar xC mnt').stdout
    assert "\nadaptive " in table
    assert not os.path.ismount("mnt") and len(lull("list").stdout.splitlines()) == 1


def test_a_command_is_cleared_up_with_its_children_when_nobody_reads_the_messages(attach, tmp):
    command = 'trap "" TERM; sleep 60 <"$1" & echo $! >pid; trap - TERM; wait'
    with subprocess.Popen([LULL, "compare", "--policies", "pu", "size=64M", "--command", command],
                          stderr=subprocess.PIPE) as process:
        wait_for(lambda: (tmp / "pid").exists())
        process.stderr.close()
    assert process.returncode == 1 and len(lull("list").stdout.splitlines()) == 1


def test_an_interrupted_live_run_leaves_nothing(tmp):
    scratch = tmp / "scratch"
    scratch.mkdir()
    with subprocess.Popen([LULL, "compare", "--live", "--workload", "bursts"],
                          env={**os.environ, "TMPDIR": str(scratch)}) as process:
        wait_for(lambda: any(path.read_text() for path in scratch.glob("*/nbdkit.pid")))
        server = int(next(scratch.glob("*/nbdkit.pid")).read_text())
        process.send_signal(signal.SIGINT)
    assert process.returncode == 1
    assert not list(scratch.iterdir()) and not os.path.exists(f"/proc/{server}")


@pytest.mark.parametrize("word", ["policy=all", "policy="])
def test_all_policies_can_be_asked_for(word):
    words = ["compare", "--workload", "bursts", "--duration", "1s", "--csv"]
    assert lull(*words, word).stdout == lull(*words).stdout
