"""What the benchmarks share: servers, fio and the form of a result."""
import contextlib
import json
import os
import pathlib
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("LULL_BUILD", ROOT / "build"))
LULL = str(BUILD / "bin/lull")
PLUGIN = str(BUILD / "lib/nbdkit-lull-plugin.so")
ROUNDS = int(os.environ.get("LULL_ROUNDS", "5"))
# nbdkit's words for a disk that takes 5 ms a request, one at a time. The image comes last.
SLOW_DISK = ["--filter=noparallel", "--filter=noextents", "--filter=delay", "file",
             "serialize=all-requests", "delay-read=5ms", "delay-write=5ms"]


def output(*words: str) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def wait_for(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("a server did not start")
        time.sleep(0.01)


def can_attach(what: str) -> bool:
    if os.geteuid() != 0:
        print(f"{what}: skipped, since it needs root")
    return os.geteuid() == 0


@contextlib.contextmanager
def scratch() -> Iterator[str]:
    """On the checkout's filesystem, since /tmp may be memory."""
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        yield folder


@contextlib.contextmanager
def server(program: str, *words: str) -> Iterator[tuple[str, int]]:
    """Runs nbdkit or qemu-nbd, and gives its URI and process id."""
    with tempfile.TemporaryDirectory() as folder:
        socket = f"{folder}/nbd"
        listen = ["-f", "-U"] if program == "nbdkit" else ["-f", "raw", "-t", "-e", "8", "-k"]
        process = subprocess.Popen([program, *listen, socket, *words], stderr=subprocess.DEVNULL)
        try:
            wait_for(lambda: os.path.exists(socket) or process.poll() is not None)
            if process.poll() is not None:
                raise RuntimeError(f"{program} {' '.join(words)} did not start")
            time.sleep(0.1)
            yield f"nbd+unix:///?socket={socket}", process.pid
        finally:
            process.kill()
            process.wait()


def first_job(fio_output: str) -> Any:
    return json.loads(fio_output[fio_output.index("{"):])["jobs"][0]


def fio_job(uri: str, *options: str) -> Any:
    return first_job(output("fio", "--name=job", "--ioengine=nbd", f"--uri={uri}",
                            "--group_reporting", "--output-format=json", *options))


def fio(uri: str, *options: str) -> Any:
    job = fio_job(uri, *options)
    return job["read"] if job["read"]["total_ios"] else job["write"]


def report(what: str, values: list[float], least: float = 0, most: float = 0) -> None:
    median = statistics.median(values)
    bounds = [f"{sign} {bound:g}" for sign, bound in ((">=", least), ("<=", most)) if bound]
    met = median >= least and (not most or median <= most)
    verdict = f"target {', '.join(bounds)}: {'met' if met else 'MISS'}" if bounds else ""
    print(f"{what:62} {median:7.2f} ({min(values):.2f}-{max(values):.2f}) {verdict}", flush=True)
