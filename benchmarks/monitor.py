"""What a monitor costs the receiver, and how it bears a flood of detections. Needs Chromium."""

import argparse
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from common import free_endpoint, peak_megabytes, print_table, scratch, simulate

import rxpipe
from rxpipe.blocks.clock import format_time, parse_time
from rxpipe.blocks.sinks.publisher import Publisher
from rxpipe.engine.spectrum import SpectrumReporter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
from browser import open_browser

PER_SECOND = 5000


@contextmanager
def monitor(endpoint: str) -> Iterator[tuple[int, str]]:
    port = free_endpoint().rpartition(":")[2]
    with subprocess.Popen(
        [sys.executable, "-m", "rxpipe", "monitor", endpoint, "--port", port]
    ) as child:
        try:
            yield child.pid, f"http://127.0.0.1:{port}/"
        finally:
            child.terminate()


def cost() -> Iterator[list[object]]:
    """A difference between two runs would drown in noise, so time the extra work itself."""
    spent = [0.0]
    for name in ("watch", "send"):

        def timed(*arguments: object, method=getattr(SpectrumReporter, name)) -> None:  # noqa: B008
            began = time.thread_time()
            method(*arguments)
            spent[0] += time.thread_time() - began

        setattr(SpectrumReporter, name, timed)
    with scratch() as folder, monitor(endpoint := free_endpoint()):
        path = simulate(folder / "scene", rate="1G", duration="0.5s", period="50ms")
        for options in ({"detector": "coherence"}, {"detector": "prop1", "features": "omega1"}):
            shares = []
            for _ in range(5):
                # In chunks as short as a live run's, which is the dearer case.
                run = rxpipe.receive(
                    path, publish=endpoint, wait_for=1, chunk_samples="2M", **options
                )
                spent[0], began = 0.0, time.process_time()
                assert any(message.type == "spectrum" for message in list(run))
                shares.append(spent[0] / (time.process_time() - began))
            yield [options["detector"], f"{statistics.median(shares):.1%}"]


def flood(seconds: int) -> Iterator[list[object]]:
    template = next(rxpipe.detect(Path(__file__).parents[1] / "recordings/demo"))
    publisher = Publisher(endpoint := free_endpoint())
    with monitor(endpoint) as (pid, url), open_browser() as browser:
        while not publisher.subscribers():
            time.sleep(0.1)
        time.sleep(1)
        browser.get(url)
        began, sent = time.monotonic(), 0
        for mark in (seconds // 10, seconds // 2, seconds):
            while (elapsed := time.monotonic() - began) < mark:
                for seq in range(sent, sent := int(elapsed * PER_SECOND)):
                    when = format_time(round(1e9 * seq / PER_SECOND))  # From midnight on.
                    publisher.send(msgspec.structs.replace(template, seq=seq, time=when))
                time.sleep(0.005)
            asked = time.monotonic()
            newest = browser.execute_script("return document.querySelector('#rows td').textContent")
            answered = time.monotonic() - asked
            behind = sent / PER_SECOND - parse_time(f"1970-01-01T{newest}") / 1e9
            with urllib.request.urlopen(url + "metrics") as response:
                missed = response.read().split()[-1].decode()
            yield [
                mark,
                f"{sent:,}",
                missed,
                f"{peak_megabytes(pid):.0f}",
                f"{1e3 * answered:.0f}",
                f"{behind:.2f}",
            ]
    publisher.close(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    seconds = parser.parse_args().seconds
    print_table(["Detector", "Spectra's share of the receiver's processor time"], cost())
    print_table(
        ["Second", "Sent", "Missed", "Peak MB", "Page answers, ms", "Table's age, s"],
        flood(seconds),
    )


if __name__ == "__main__":
    main()
