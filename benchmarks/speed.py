"""Replay speed beside the baselines: interleaved in one run, as medians."""

import argparse
import statistics
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baselines
import numpy as np
from common import (
    busy_band,
    converted,
    machine,
    print_table,
    scratch,
    simulate,
    ticks,
    troubled,
    warm,
    wide_band,
)
from threadpoolctl import threadpool_limits

import rxpipe
from rxpipe.blocks.kernels.toolkit.vector import LANES

Case = Callable[[], float]
"""Runs once, and returns samples a second."""

PAPERS = ("prop1", "prop2", "dg", "sum-dg", "max-dg", "ad-hoc", "energy")
REFERENCE = "NumPy + BLAS block sums"


def baseline(method: Callable[[baselines.Pairs], None], samples: baselines.Pairs) -> float:
    began = time.perf_counter()
    method(samples)
    return len(samples) / (time.perf_counter() - began)


def flowgraph(python: str, path: Path) -> float:
    command = [python, str(Path(__file__).with_name("flowgraph.py")), str(path), "40000000"]
    return float(subprocess.check_output(command).split()[-1])


def replay(path: Path, **options: object) -> float:
    """The whole pipeline, decoding and publishing included, timed from outside."""
    warm(path)
    messages = rxpipe.receive(path, None, publish="tcp://127.0.0.1:*", **options)
    began = time.perf_counter()
    start, *_, summary = messages
    assert isinstance(start, rxpipe.Start) and isinstance(summary, rxpipe.Summary)
    assert "hop" in options or summary.samples_analysed > 0.999 * summary.samples_received
    return summary.samples_received * start.decimation / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--duration", type=float, default=0.5, help="seconds, at 1 GS/s")
    parser.add_argument("--all", action="store_true", help="every detector and baseline")
    parser.add_argument("--gnuradio", default="/usr/bin/python3", help="a Python that has it")
    arguments = parser.parse_args()
    with scratch() as folder, threadpool_limits(1):
        scene = {"duration": arguments.duration}
        busy = busy_band(folder / "busy", **scene)
        quiet = simulate(folder / "quiet", rate="1G", period="50ms", **scene)
        wide = wide_band(folder / "wide", **scene | {"duration": arguments.duration / 2})
        spurs, tone, wifi = (troubled(busy, name) for name in ("spurs", "tone", "wifi"))
        short = simulate(folder / "short", rate="1G", duration=0.06, period="50ms")
        pairs = np.fromfile(short, np.int16).reshape(-1, 2)
        runs = {
            "Default, busy band": partial(replay, busy),
            "Default, quiet band": partial(replay, quiet),
            "Busy, with DC and three spurs": partial(replay, spurs),
            "Busy, with a tone": partial(replay, tone),
            "Busy, as cs8": partial(replay, converted(busy, "cs8")),
            "Busy, as cf32": partial(replay, converted(busy, "cf32")),
            "Busy, with Wi-Fi": partial(replay, wifi),
            "`preamble`": partial(
                replay, quiet, detector="preamble", duration=arguments.duration / 2
            ),
            "`coherence`": partial(replay, quiet, detector="coherence"),
            "`--channel` from 2.048 GS/s, at the input": partial(replay, wide, channel=9),
        }
        for name in PAPERS if arguments.all else PAPERS[:1]:
            runs[f"`{name}`, `omega1`"] = partial(replay, quiet, detector=name, features="omega1")
        cases: dict[tuple[str, int], Case] = {
            (REFERENCE, 1): partial(baseline, baselines.numpy_blas, pairs),
            **{(name, n): partial(run, threads=n) for name, run in runs.items() for n in (1, 2)},
        }
        if arguments.all:
            cases["Only reading memory", 1] = partial(baseline, baselines.read_only, pairs)
            cases["SciPy FFT", 1] = partial(baseline, baselines.scipy_fft, pairs[:20_000_000])
            if subprocess.call([arguments.gnuradio, "-c", "import gnuradio"]):
                print("GNU Radio is left out: see --gnuradio")
            else:  # It runs a thread for each block, so it takes every core.
                cases["GNU Radio block sums", 2] = partial(flowgraph, arguments.gnuradio, short)
        before = ticks()
        rounds = [{key: case() for key, case in cases.items()} for _ in range(arguments.rounds)]
        stolen, spent = np.subtract(ticks(), before)
    median = {key: statistics.median(rates[key] for rates in rounds) for key in cases}

    def cell(key: tuple[str, int]) -> str:
        unit = median[REFERENCE, 1]
        return f"{median[key] / 1e9:.2f} ({median[key] / unit:.1f}x)" if key in median else ""

    print(
        f"{machine()}, {LANES} lanes, {stolen / spent:.0%} steal. Medians of {arguments.rounds}.\n"
    )
    names = dict.fromkeys(name for name, _ in cases)
    rows = ([name, cell((name, 1)), cell((name, 2))] for name in names)
    print_table(["GS/s, and the ratio to the baseline", "1 thread", "2 threads"], rows)


if __name__ == "__main__":
    main()
