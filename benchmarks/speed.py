"""Replay speed beside the baselines: interleaved in one run, as medians."""

import argparse
import shlex
import statistics
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baselines
import numpy as np
from common import machine, print_table, scratch, simulate
from threadpoolctl import threadpool_limits

import rxpipe
from rxpipe.blocks.detectors import DETECTORS

Case = Callable[[], float]
"""Runs once, and returns samples a second."""

FORMATS = ("cs16", "cs8", "cf32")
REFERENCE = "NumPy + BLAS block sums"


def baseline(method: Callable[[baselines.Pairs], None], samples: baselines.Pairs) -> float:
    began = time.perf_counter()
    method(samples)
    return len(samples) / (time.perf_counter() - began)


def flowgraph(python: str, path: Path) -> float:
    command = [python, str(Path(__file__).with_name("flowgraph.py")), str(path), "40000000"]
    return float(subprocess.check_output(command).split()[-1])


def replay(path: Path, **options: object) -> float:
    """The whole pipeline, identification and publishing included, timed from outside."""
    messages = rxpipe.receive(path, None, publish="tcp://127.0.0.1:*", **options)
    began = time.perf_counter()
    *_, summary = messages
    assert isinstance(summary, rxpipe.Summary)
    assert "hop" in options or summary.samples_analysed > 0.999 * summary.samples_received
    return summary.samples_received / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--duration", default="0.5s", help="of the recording, at 1 GS/s")
    parser.add_argument("--period", default="50ms", help="between its frames")
    parser.add_argument("--gnuradio", default="/usr/bin/python3", help="a Python that has it")
    parser.add_argument("--only", nargs="+", default=list(DETECTORS), metavar="DETECTOR")
    parser.add_argument("--formats", nargs="+", default=FORMATS)
    arguments = parser.parse_args()
    with scratch() as folder, threadpool_limits(1):
        scene = {"rate": "1G", "duration": arguments.duration, "period": arguments.period}
        kinds = dict.fromkeys(["cs16", *arguments.formats])
        files = {kind: simulate(folder / kind, format=kind, **scene) for kind in kinds}
        pairs = np.fromfile(files["cs16"], np.int16).reshape(-1, 2)
        cases: dict[tuple[str, str, int], Case] = {
            ("Only reading memory", "cs16", 1): partial(baseline, baselines.read_only, pairs),
            ("SciPy FFT", "cs16", 1): partial(baseline, baselines.scipy_fft, pairs[:20_000_000]),
            (REFERENCE, "cs16", 1): partial(baseline, baselines.numpy_blas, pairs[:60_000_000]),
        }
        if subprocess.call(f"{shlex.quote(arguments.gnuradio)} -c 'import gnuradio'", shell=True):
            print("GNU Radio is left out: see --gnuradio")
        else:  # It runs a thread for each block, so it takes every core.
            cases["GNU Radio block sums", "cs16", 2] = partial(
                flowgraph, arguments.gnuradio, files["cs16"]
            )
        for name in arguments.only:
            for features in ("omega1", "hrp") if name in ("prop1", "coherence") else ("omega1",):
                for kind, path in files.items():
                    for threads in (1, 2):
                        options = {"detector": name, "features": features, "threads": threads}
                        cases[f"`{name}`, `{features}`", kind, threads] = partial(
                            replay, path, **options
                        )
        rounds = [{key: case() for key, case in cases.items()} for _ in range(arguments.rounds)]
    median = {key: statistics.median(rates[key] for rates in rounds) for key in cases}
    unit = median[REFERENCE, "cs16", 1]
    columns = [(kind, threads) for kind in files for threads in (1, 2)]

    def cell(key: tuple[str, str, int]) -> str:
        return f"{median[key] / 1e9:.2f} ({median[key] / unit:.1f}x)" if key in median else ""

    print(f"{machine()}: GS/s, and the ratio to {REFERENCE}. Medians of {arguments.rounds}.\n")
    names = dict.fromkeys(name for name, _, _ in cases)
    print_table(
        [
            "Method",
            *(f"{kind}, {threads} thread{'s' * (threads - 1)}" for kind, threads in columns),
        ],
        ([name, *(cell((name, *column)) for column in columns)] for name in names),
    )


if __name__ == "__main__":
    main()
