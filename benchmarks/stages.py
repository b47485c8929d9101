"""Each stage's processor time beside its budget, in cores: seconds for each second of input.

A replay on one worker gives the time of the window jobs, of the decode jobs, and of all else. The
screen is then timed by running the detector with no rules.
"""

import argparse
import statistics
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from threading import Event
from unittest.mock import patch

from common import busy_band, machine, print_table, scratch, simulate, troubled, warm, wide_band

import rxpipe
from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import FULL_EFFORT, Spec
from rxpipe.engine import workers
from rxpipe.engine.wiring import open_source
from rxpipe.settings.detect import Settings

BUDGETS = {
    "Screen": 0.42,
    "Tests, and the rest of the window job": 0.15,
    "Decode jobs": 0.35,
    "Collector and messages": 0.06,
}
"""For a busy band of cs16 at 1 GS/s."""
SCREEN, TESTS, FRAMES, COLLECTOR = BUDGETS


def replay(path: Path, options: dict[str, object]) -> tuple[Counter[str], rxpipe.Summary, float]:
    spent: Counter[str] = Counter()

    def timed(name: str) -> Callable[..., object]:
        job = getattr(workers, name)

        def run(*arguments: object) -> object:
            began = time.thread_time()
            result = job(*arguments)
            spent[name] += time.thread_time() - began
            return result

        return run

    names = "run_window_job", "run_decode_jobs"
    with patch.multiple(workers, **{name: timed(name) for name in names}):
        messages = rxpipe.receive(path, publish="tcp://127.0.0.1:*", threads=1, **options)
        began = time.process_time()
        start, *_, summary = messages
        spent[COLLECTOR] = time.process_time() - began - spent.total()
    return spent, summary, summary.samples_received / start.rate


def screen_seconds(path: Path, options: dict[str, object]) -> float:
    source = open_source(path, Settings.parse(options), Event())
    detector, spent = Auto(Spec(source.rate, center_freq=source.center_freq), table=()), 0.0
    hop, count = detector.geometry.hop_samples, 8 * detector.tile_windows
    for start in range(0, source.length, count * hop):
        samples = source.view(start, min(source.length, start + (count + 20) * hop))
        samples[::256, 0].sum()  # Mapping the file is no part of it.
        wanted = range(min(count, detector.geometry.windows_in(len(samples))))
        began = time.thread_time()
        detector.score(samples, 0, wanted, FULL_EFFORT)
        spent += time.thread_time() - began
    return spent


def measure(path: Path, options: dict[str, object]) -> dict[str, float]:
    warm(path)
    spent, summary, seconds = replay(path, options)
    screen = screen_seconds(path, options)
    stages = {
        SCREEN: screen,
        TESTS: spent["run_window_job"] - screen,
        FRAMES: spent["run_decode_jobs"],
        COLLECTOR: spent[COLLECTOR],
        "Sum": spent.total(),
    }
    each = 1e3 * spent["run_decode_jobs"] / max(1, summary.detections)
    return {name: value / seconds for name, value in stages.items()} | {"One decode job, ms": each}


def inputs(folder: Path, seconds: float) -> dict[str, tuple[Callable[[], Path], dict[str, object]]]:
    """A recording that the folder holds already is used again."""

    def made(name: str, make: Callable[..., Path], **options: object) -> Callable[[], Path]:
        path = folder / f"{name}.sigmf-data"
        return lambda: path if path.exists() else make(folder / name, **options)

    busy = made("busy", busy_band, duration=seconds)
    cases = {
        "Busy": (busy, {}),
        "Quiet": (made("quiet", simulate, rate="1G", period="50ms", duration=seconds), {}),
        "Spurs": (made("spurs", lambda _: troubled(busy(), "spurs")), {}),
        "Wi-Fi": (made("wifi", lambda _: troubled(busy(), "wifi")), {}),
        "--channel": (made("wide", wide_band, duration=seconds / 2), {"channel": 9}),
    }
    for rate in ("500M", "200M", "61.44M", "20M"):
        cases[rate] = made(rate, busy_band, rate=rate, duration=seconds), {}
    return cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--duration", type=float, default=0.5, help="in seconds")
    parser.add_argument("--only", nargs="+", help="some of the columns")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the inputs here")
    arguments, columns = parser.parse_args(), {}
    with scratch() as folder:
        for name, (make, options) in inputs(arguments.keep or folder, arguments.duration).items():
            if not arguments.only or name.lstrip("-") in arguments.only:
                runs = [measure(make(), options) for _ in range(arguments.rounds)]
                columns[name] = {
                    row: statistics.median(run[row] for run in runs) for row in runs[0]
                }
    budgets = BUDGETS | {"Sum": 1.0, "One decode job, ms": 0.7}
    rows = (
        [row, budget, *(f"{column[row]:.3f}" for column in columns.values())]
        for row, budget in budgets.items()
    )
    print_table([machine(), "Budget", *columns], rows)


if __name__ == "__main__":
    main()
