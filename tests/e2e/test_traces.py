import gzip
import json
import random
import re
import struct
import subprocess
import tarfile
import zipfile

import pytest

from conftest import FIXTURES, LULL, lull, run, shared

TRACES = FIXTURES / "traces"
# Each holds the three requests of SAME.
FILES = sorted(path.name for path in TRACES.iterdir() if not path.name.startswith("recorded"))
TEXTS = [name for name in FILES if not name.endswith(".blktrace")]
TABLES = [name for name in FILES if name.endswith((".csv", "sim.trace"))]
HEADER = "time_s,op,offset,length,fua,after_flush\n"
SAME = (HEADER + "0.000000000,W,4096,8192,0,0\n0.500000000,R,1048576,512,0,0\n"
        "1.250000000,W,2147483648,1048576,0,0\n")
PACKERS = ["gzip", "bzip2", "xz", "zstd"]


def saved(tmp, data):
    (tmp / "trace").write_bytes(data if isinstance(data, bytes) else data.encode())
    return "trace"


def info(*words, **options):
    return json.loads(lull("trace", "info", "--json", *words, **options).stdout)


def converted(*words, **options):
    return lull("trace", "convert", *words, **options).stdout


def refusal(*words, status=1):
    return lull("trace", "info", *words, status=status).stderr


def packed(packer, *paths):
    return subprocess.run([packer, "-c", *paths], check=True, capture_output=True).stdout


def stats(*words, **options):
    output = lull("compare", "--json", "--trace", *words, **options).stdout
    return [each["stats"] for each in json.loads(output)["runs"]]


def blkparse(*events):
    return "".join(f"8,0 0 {i} {i}.0 7 {event} [a]\n" for i, event in enumerate(events))


def ftrace(*events):
    return "".join(f"a-7 [000] .... {i}.0: block_{event} [a]\n" for i, event in enumerate(events))


def kinds(text):
    """Each row's op, with + for FUA and > where it waits for the flush before it."""
    rows = [line.split(",") for line in text.splitlines()[1:]]
    return " ".join(">" * int(row[5]) + row[1] + "+" * int(row[4]) for row in rows)


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_recognised_from_its_content(tmp, name):
    trace = saved(tmp, (TRACES / name).read_bytes())
    format_name = re.match("[a-z]+", name)[0]
    assert info(trace)["format"] == format_name
    assert converted(trace) == converted(trace, "--trace-format", format_name) == SAME


@pytest.mark.parametrize("name", TEXTS)
def test_a_text_reads_the_same_in_any_encoding_and_with_any_line_ends(tmp, name):
    text = (TRACES / name).read_text()
    for data in (text.encode("utf-16"), text.encode("utf-16-be"), text.encode("utf-32"),
                 text.replace("\n", "\r\n").encode("utf-8-sig"), text.replace("\n", "\r"),
                 text.rstrip(), "My trace\n\n" + text.replace("\n", "\n\n"),
                 re.sub(" +", "\t", text).replace("#\t", "# ")):
        assert converted(saved(tmp, data)) == SAME


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("separator, point, thousands", [
    (";", ",", ""), ("\t", ".", ""), ("|", ".", ""), (" , ", ".", ""), (";", ",", "."),
    ("\t", ".", ","), (";", ",", "\u202f"), (",", ".", "'"), ('","', ".", ",")])
def test_a_table_reads_the_same_with_any_separators(tmp, name, separator, point, thousands):
    def spell(cell):
        if not re.fullmatch(r"\d+(\.\d+)?", cell):
            return cell
        whole, *fraction = cell.split(".")
        return point.join([f"{int(whole):,}".replace(",", thousands), *fraction])

    quote = '"' * ('"' in separator)
    rows = [re.split("[, ]", line) for line in (TRACES / name).read_text().splitlines()]
    text = "".join(quote + separator.join(map(spell, row)) + quote + "\n" for row in rows)
    assert converted(saved(tmp, text)) == SAME


@pytest.mark.parametrize("name", ["systor.csv", "blkparse.txt", "blktrace.blktrace"])
@pytest.mark.parametrize("packer", PACKERS)
def test_a_trace_may_be_compressed_and_piped(tmp, name, packer):
    assert converted(saved(tmp, packed(packer, TRACES / name))) == SAME
    assert run("sh", "-c", f"cat trace | {LULL} trace convert -").stdout == SAME


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("kept", [0.001, 0.5, 0.9999])
def test_a_truncated_archive_is_refused_with_its_cause(tmp, packer, kept):
    rows = random.Random(1)
    saved(tmp, HEADER + "".join(f"{i},R,{rows.randrange(1 << 30)},512\n" for i in range(30000)))
    data = packed(packer, "trace")
    message = refusal(saved(tmp, data[:min(int(len(data) * kept), len(data) - 2)]))
    assert f"trace: the {packer} data is truncated" in message


def test_damage_in_any_part_of_gzip_is_noticed(tmp):
    part = gzip.compress(SAME.encode(), compresslevel=0)
    assert info(saved(tmp, part * 2 + bytes(99)))["writes"] == 4
    for data in (part.replace(b"4096", b"4097") + part, part + b"x" + part[1:], part + part[:8]):
        assert "the gzip data is" in refusal(saved(tmp, data))


def test_a_line_that_is_cut_short_is_reported_and_not_replayed(tmp):
    for text in (blkparse("Q W 8 + 8") + "8,0 0 2 2.0 7 Q W 16 + 1",
                 ftrace("bio_queue: 8,0 W 8 + 8") + ftrace("bio_queue: 8,0 W 16 + 16")[:-6]):
        found = info(saved(tmp, text))
        assert found["writes"] == 1 and "cut short" in found["skipped"][0]["what"]


def test_a_strange_header_is_not_passed_over_in_silence(tmp):
    assert "--columns" in refusal(saved(tmp, "time_ns,dev,offset,bytes,is_write\n0,0,8,8,1\n"))
    [note] = info(saved(tmp, "device,op,sector,sectors,time_ms\n0,W,2048,8,0\n"))["notes"]
    assert "header" in note and "--columns" in note


@pytest.mark.parametrize("text, cause", [("0" * 70000, "longer than 65536 bytes"),
                                         ("9e6,R,0,512", "31 days")], ids=["line", "duration"])
def test_the_limits_hold_after_decompression(tmp, text, cause):
    message = refusal(saved(tmp, gzip.compress((SAME + text).encode())))
    assert "trace:5:" in message and cause in message


def test_the_files_of_an_archive_make_one_trace(tmp):
    (tmp / "README").write_text("Two hours of a server.\n")
    (tmp / "1.csv.gz").write_bytes(packed("gzip", TRACES / "msr.csv"))
    with tarfile.open("all.tar.xz", "w:xz") as tar, zipfile.ZipFile("all.zip", "w") as zipped:
        for name in ("README", "1.csv.gz", TRACES / "msr.csv"):
            tar.add(name)
            zipped.write(name)
    for name in ("all.tar.xz", "all.zip"):
        found = info(name)
        assert found["writes"] == 4 and "no traces" in found["skipped"][0]["what"]
    assert "earlier file" in refusal(TRACES / "msr.csv", TRACES / "spc.csv")


def test_a_pipe_is_replayed_under_every_policy(tmp):
    words = ["--policies", "wt,pu,adaptive"]
    assert stats("-", *words, input=SAME) == stats(TRACES / "lull.csv", *words)


@pytest.mark.parametrize("text, expected", [
    (blkparse("Q WS 8 + 8", "Q FWFS 16 + 8", "Q WFS 24 + 8", "Q FWS", "Q RA 0 + 8", "Q DS 0 + 8"),
     "W F >W+ W+ F R T"),
    (blkparse("Q WBS 8 + 8", "Q WB", "Q FWS 0 + 0"), "F >W+ F F"),
    (blkparse("D FN", "C FN 0", "C WS 0", "D WFSM 8 + 8"), "F W+"),
    (blkparse("C FN 0", "C WS 0", "C R (a1 08 ..)"), "F"),
    (ftrace("rq_issue: 8,0 FF 0 () 18446744073709551615 + 0", "rq_issue: 8,0 NS 0 () 8 + 8",
            "rq_issue: 8,0 ZR 0 () 0 + 0", "rq_issue: 8,0 WZ 0 () 8 + 8"), "F Z Z"),
], ids=range(5))
def test_preflush_fua_and_barriers_are_kept(tmp, text, expected):
    ours = converted(saved(tmp, text))
    assert kinds(ours) == expected
    found = info("trace")
    assert (found["flushes"], found["fua"]) == (expected.count("F"), expected.count("+"))
    assert converted(saved(tmp, ours)) == ours


@pytest.mark.parametrize("clock", [[], ["--live"]])
def test_a_commit_waits_for_its_flush_and_for_the_disk(tmp, clock):
    trace = saved(tmp, "8,0 0 1 0.0 7 Q W 8 + 8 [a]\n8,0 0 2 0.2 7 Q FWFS 800 + 8 [a]\n")
    [result] = stats(trace, "--policies", "pu", *clock)
    # The second write came after the flush of the first, and was not left dirty.
    assert (result["flush"]["count"], result["storage"]["flushes"]) == (1, 2)
    assert result["cache"]["dirty_bytes"] == 0


def test_each_device_has_its_own_stage_and_can_be_picked(tmp):
    trace = saved(tmp, "8,0 0 1 0.0 7 D W 8 + 8 [a]\n8,16 0 1 0.1 7 C R 8 + 8 [0]\n"
                       "8,0 0 2 0.2 7 Q W 16 + 8 [a]\n8,0 0 3 0.3 7 D W 16 + 8 [a]\n")
    assert [(d["id"], d["events"], d["reads"], d["writes"]) for d in info(trace)["devices"]] == [
        ("8,0", "queued", 0, 1), ("8,16", "completed", 1, 0)]
    assert "--device" in lull("compare", "--trace", trace, "policy=wt").stderr
    assert kinds(converted(trace, "--device", "8:16")) == "R"
    assert "'8,0', '8,16'" in refusal(trace, "--device", "sda", status=2)


@pytest.mark.parametrize("name", TEXTS)
def test_every_line_is_a_request_or_is_reported(name):
    found = info(TRACES / name)
    lines = [line for line in (TRACES / name).read_text().splitlines()
             if line and not re.match(r"(time_s|Timestamp|version),|TIME|fio v|f wait", line)]
    # The second issue of a request that was turned away is counted with the event that says so.
    repeats = name == "blkparse-issued.txt"
    assert 3 + repeats + sum(each["count"] for each in found["skipped"]) == len(lines)


def test_compare_says_in_one_line_what_it_read(tmp):
    [line] = [line for line in lull("compare", "--trace", TRACES / "systor.csv",
                                    "policy=wt").stdout.splitlines() if line.startswith("trace:")]
    assert "systor, device 2; 1 read (512 B), 2 writes" in line and "not recorded (1)" in line


def test_an_assumed_unit_is_named_with_the_way_to_override_it():
    trace = TRACES / "mqsim.trace"
    [note] = info(trace)["notes"]
    assert "nanoseconds" in note and "--trace-format disksim" in note
    for word, seconds in [("--trace-format=disksim", 1.25e6), ("--columns=time=1:us", 1250)]:
        found = info(trace, word)
        assert (found["duration_s"], found["notes"]) == (seconds, [])


@pytest.mark.parametrize("text, columns", [
    ("a;1;0;8192;1\nb;0;500000;512;256\nc;1;1250000;1048576;524288\n",
     "time=3:us,op=2,offset=5:4k,size=4,read=0,write=1"),
    ("LBA,When (ms),Kind,N\n8,0,WS,16\n2048,500,RA,1\n4194304,1250,write,2048\n",
     "time=when ms:ms,op=kind,offset=lba:sectors,length=N:sectors"),
    ("t o at n\n0 put 4096 8192\n0.5 get 1048576 512\n1.25 post 2147483648 1048576\n",
     "time=1:s,op=2,offset=3,length=4,read=get,write=put/post")], ids=range(3))
def test_any_table_can_be_described(tmp, text, columns):
    assert converted(saved(tmp, text), "--columns", columns) == SAME


@pytest.mark.parametrize("columns, cause", [
    ("time=0", "time: "), ("tiem=1", "one of time, op"), ("time=1:days", "of s, ms"),
    ("device=9", "only 5 columns"), ("op=1:us", "no unit"),
    ("time", "write it like"), ("offset=1:0", "bytes, sectors")])
def test_wrong_columns_are_a_wrong_call(columns, cause):
    assert cause in refusal(TRACES / "lull.csv", "--columns", columns, status=2)


@pytest.mark.parametrize("row, cause", [
    ("1,X,0,512", "op: 'X'"), ("1,R,-4,512", "is negative"), ("1,R,0,999999999", "64 MiB"),
    ("1e9,R,0,1", "31 days"), ("1,R,0", "length is missing"), ("1,R,1,048,576,512", "6 values"),
    ("#VALUE!,R,0,512", "is not a number"), ("1,R,2.2E+10,512", "exponent"),
    ("1,R,4.000,512", "decimals or thousands"), ("1,R,4.096,512", "not a whole number")])
def test_a_bad_row_is_refused_with_its_line(tmp, row, cause):
    trace = saved(tmp, (FIXTURES / "trace.csv").read_text() + row)
    message = lull("compare", "--trace", trace, status=1).stderr
    assert "trace:4:" in message and cause in message


@pytest.mark.parametrize("data, cause", [
    ("", "is empty"), ("hello\n", "--columns"), (bytes(4096), "not a trace"),
    (HEADER, "no requests"), ("PERFILE2" + "\0" * 99, "perf script"),
    ("1.28166E+17,web,0,Write,4096,8192,1\n" + (TRACES / "msr.csv").read_text(), "trace:1: "),
    (SAME + "time_s,op,length,offset\n2,W,512,0\n", "trace:5: this header differs"),
    ((TRACES / "blktrace.blktrace").read_bytes()[:-5], "byte 216: the last event is truncated"),
], ids=range(8))
def test_what_is_no_sound_trace_is_refused(tmp, data, cause):
    assert cause in refusal(saved(tmp, data))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [7, 8])
def test_the_files_of_all_processors_are_merged(tmp, order, version):
    def event(seconds, sector, categories):
        head = (0x65617400 | version, 1, seconds * 10**9, sector, 4096)
        action = 1 | categories << 16
        return (struct.pack(order + "IIQQIIIIIHH", *head, action, 7, 8 << 20, 0, 0, 0)
                if version == 7 else
                struct.pack(order + "IIQQIIQIIHH12x", *head, 7, action, 8 << 20, 0, 0, 0))

    read, write, flush, discard, fua = 1, 2, 4, 1 << 13, 1 << 15
    (tmp / "sda.blktrace.0").write_bytes(b"")
    (tmp / "sda.blktrace.1").write_bytes(event(1, 8, read) + event(90, 8, write | discard))
    (tmp / "sda.blktrace.10").write_bytes(event(50, 8, write | flush | fua))
    for words in (["sda"], ["sda.blktrace.0"], list(tmp.glob("sda.*"))):
        assert kinds(converted(*words)) == "R F >W+ T"
    assert stats(*sorted(tmp.glob("sda.*")), "policy=wt")[0]["flush"]["count"] == 1


def test_zeroes_that_the_kernel_shows_as_a_write_are_read_with_a_note(tmp):
    binary = b"".join(struct.pack("<IIQQIIIIIHH", 0x65617407, 1, 0, 0, length, 1 | 2 << 16, 7,
                                  8 << 20, 0, 0, 0) for length in (128 << 20, 64 << 20))
    for data in (binary, blkparse("Q WS 0 + 262144", "Q WS 0 + 131072")):
        assert kinds(converted(saved(tmp, data))) == "Z W"
        assert "zeroes" in info("trace")["notes"][0]


@pytest.mark.parametrize("seconds", [1266874889, 18446744073])
def test_a_time_just_before_the_start_of_blkparse_is_read_with_a_note(tmp, seconds):
    trace = saved(tmp, f"8,0 0 1 0.0 7 Q W 8 + 8 [a]\n8,0 1 1 {seconds}.670077392 7 Q R 8 + 8 [a]\n"
                       "8,0 0 2 0.5 7 Q D 8 + 8 [a]\n")
    assert kinds(converted(trace)) == "R W T"
    found = info(trace)
    assert found["duration_s"] == pytest.approx(0.539474224) and "before" in found["notes"][0]


@pytest.mark.parametrize("line, lost", [
    ("# entries-in-buffer/entries-written: 120/450   #P:2", True),
    ("# entries-in-buffer/entries-written: 450/450   #P:2", False),
    ("# latency: 0 us, #120/450, CPU#0 | (M:desktop VP:0, KP:0, SP:0 HP:0 #P:2)", True),
    ("##### CPU 1 buffer started ####", True), ("CPU:1 [LOST 7 EVENTS]", True),
    ("CPU:1 [7 EVENTS DROPPED]", True), ("CPU:1 [EVENTS DROPPED]", True),
    ("a 7 [000] 0.5: PERF_RECORD_LOST lost 7", True)], ids=range(8))
def test_events_that_the_tracer_lost_get_a_note(tmp, line, lost):
    event = ftrace("bio_queue: 8,0 W 8 + 8")
    for text in (f"{line}\n{event}", f"{event}{line}\n{event}"):
        assert ["lost" in note for note in info(saved(tmp, text))["notes"]] == [True] * lost


def test_gaps_that_blkparse_found_get_a_note(tmp):
    for gaps in (0, 1):
        text = blkparse("Q W 8 + 8") + f"Skips: {gaps} forward ({gaps} -   0.0%)\n"
        assert len(info(saved(tmp, text))["notes"]) == gaps


def test_the_stand_in_for_linux_merges_what_linux_merged(tmp):
    def write_p99(action, pages, order):
        text = "".join(f"8,0 0 {i} 0.{i:06} 7 {action} W {8 * i} + {8 * pages} [a]\n"
                       for i in range(0, 2000, pages))
        return stats(saved(tmp, text), "policy=none", f"queue-order={order}")[0]["write"]["p99_ms"]

    issued = write_p99("D", 250, "deadline")
    assert write_p99("Q", 1, "deadline") < 1.5 * issued < write_p99("Q", 1, "fifo") / 10


def test_a_recorded_trace_has_fua_and_replays(tmp):
    (tmp / "trace").write_bytes((TRACES / "recorded-v1.csv").read_bytes())
    assert kinds(converted("trace")) == "W R T Z F F"
    for _ in range(2):
        lull("serve", "size=1M", "trace-file=trace", "--run", 'qemu-io -f raw -t writeback '
             '-c "write 0 4k" -c "write -f 0 4k" -c "read 8k 4k" "$uri"')
        assert kinds(converted("trace")).startswith("W W+ R")
    assert stats("trace", "policy=wt")[0]["write"]["count"] == 2


@pytest.mark.parametrize("pattern, counts", [
    ("ext4-commit.blkparse", {"reads": 1, "writes": 3, "flushes": 2, "fua": 2}),
    ("issue-only.blkparse", {"reads": 161, "writes": 512, "written_bytes": 134217728}),
    ("keks.blktrace.*", {"reads": 0, "writes": 1158, "written_bytes": 13099008, "trims": 10,
                         "flushes": 24}),
    ("systor17.csv.gz", {"reads": 826, "writes": 173, "written_bytes": 2766848}),
    ("mqsim-tpcc.trace", {"reads": 4381, "writes": 2618, "written_bytes": 23403520}),
    ("tencent.csv", {"reads": 1, "writes": 2, "written_bytes": 12288})])
def test_published_traces_give_their_counts(tmp, pattern, counts):
    files = sorted(shared("traces/formats").glob(pattern))
    assert info(files[0]).items() >= counts.items()
    whole = converted(files[0])
    assert info(saved(tmp, whole)).items() >= counts.items()
    for packer in ["cat", *(f"{name} -c" for name in PACKERS)]:
        piped = run("sh", "-c", f'{packer} "$@" | {LULL} trace convert -', "sh", *files)
        assert piped.stdout == whole
    [result] = stats(files[0], "policy=pu")
    assert result["read"]["count"] == counts["reads"]
    assert result["flush"]["count"] == counts.get("flushes", 0)


def test_a_binary_trace_reads_as_blkparse_prints_it(tmp):
    name = shared("traces/formats") / "keks"
    text = run("blkparse", "-D", name.parent, "-i", name.name).stdout
    assert converted("-", input=text) == converted(name)
