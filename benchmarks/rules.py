"""What each rule of the screen earns: take it out, and measure sensitivity and processor time.

A rule stays if its loss costs 0.3 dB or 5% of the time somewhere. RXPIPE_TEST_DATA must name the
folder of third-party recordings.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import busy_band, print_table, scratch, troubled
from sensitivity import scene_at, weakest

from rxpipe.blocks.detectors.auto.detector import Auto, usual_rules
from rxpipe.blocks.detectors.auto.screen.rules import Rule
from rxpipe.blocks.detectors.base import FULL_EFFORT, Spec
from rxpipe.blocks.samples import Samples, from_complex
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.neighbours import Wifi
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

Draw = Callable[[float], Samples]
"""One scene's samples, at any SNR."""
OVERLOADED, SECOND, SECOND_FROM_SECONDS = 2, "second frame", 220e-6


def frame(seed: int, rate: float, trouble: str = "") -> Draw:
    return scene_at(PRESETS["fira"], seed, rate, trouble)[0]


def burst(seed: int, rate: float, length: float, start: float = 2e-4, **rest: float) -> Draw:
    """Pulses with no preamble, which last to the end of the scene unless they start within it."""

    def render(**options: object) -> Samples:
        made = Scene(SceneSettings.parse({"rate": rate, "seed": seed, "period": 1, **options}))
        return made.render(0, round(5e-4 * rate))

    start *= 1 + np.random.default_rng(seed).uniform(0, 0.2)
    clean = render(signal=f"bpm:length={length}", start=start, snr=0, noise="none")
    others = render(signal="none", **rest)
    return lambda snr: from_complex(others + np.float32(10 ** (snr / 20)) * clean)


def two_frames(seed: int, rate: float) -> Draw:
    """They lie back to back, and the second must be found."""
    options = {"rate": rate, "seed": seed, "signal": "fira,fira:code=11", "gap": "2us"}
    clean, others = (
        Scene(SceneSettings.parse(options | each)).render(0, round(5e-4 * rate))
        for each in ({"snr": 0, "noise": "none"}, {"signal": "none"})
    )
    return lambda snr: from_complex(others + np.float32(10 ** (snr / 20)) * clean)


def short_capture(seed: int, rate: float) -> Draw:
    """It has 10 us of noise, 120 us of Wi-Fi at 20 dB, and then only pulses."""
    draw, count = burst(seed, rate, 1e-3, start=120e-6), round(120e-6 * rate)
    wifi = from_complex(Wifi(0.1, rate, seed, 80, 0.0).back_to_back(count))

    def with_wifi(snr: float) -> Samples:
        x = draw(snr)[: round(190e-6 * rate)]
        x[count // 12 :][:count] += wifi
        return x

    return with_wifi


def cases(rate: float) -> dict[str, tuple[Callable[[int], Draw], int]]:
    """Each is a scene for any seed, and the level of effort."""
    frames = {
        "frame": (lambda seed: frame(seed, rate), FULL_EFFORT),
        "spurs": (lambda seed: frame(seed, rate, "spurs"), FULL_EFFORT),
        "Wi-Fi": (lambda seed: frame(seed, rate, "wifi"), FULL_EFFORT),
        SECOND: (lambda seed: two_frames(seed, rate), FULL_EFFORT),
        "overload": (lambda seed: frame(seed, rate), OVERLOADED),
    }
    bursts = {
        "short burst": (lambda seed: burst(seed, rate, 12e-6), FULL_EFFORT),
        "long burst": (lambda seed: burst(seed, rate, 200e-6), FULL_EFFORT),
        "burst, Wi-Fi": (lambda seed: burst(seed, rate, 200e-6, wifi=3), FULL_EFFORT),
        "short capture": (lambda seed: short_capture(seed, rate), FULL_EFFORT),
        "endless": (lambda seed: burst(seed, rate, 1e-3, start=0), FULL_EFFORT),
    }
    return frames | bursts if rate >= 500e6 else frames


def mean_thresholds(
    detectors: list[Auto], draws: Iterator[Draw], effort: int, since: float
) -> list[float]:
    """For each detector, the mean over the draws of the SNR from which it finds one.

    Given `since`, only a candidate from that sample on counts.
    """

    def threshold(detector: Auto, draw: Draw) -> float:
        def found(snr: float) -> bool:
            x = draw(snr)
            wanted = range(detector.geometry.windows_in(len(x)))
            scored = detector.score(x, 0, wanted, effort)
            if since:
                return bool(np.any(scored.candidates["window"] >= since))
            return bool(np.any(scored.statistic > detector.threshold))

        return weakest(found)

    return list(np.mean([[threshold(each, draw) for each in detectors] for draw in draws], axis=0))


def times(detectors: list[Auto], path: Path) -> list[float]:
    """Each detector's processor time for a recording, as the median of interleaved runs."""
    x = np.fromfile(path, np.int16).reshape(-1, 2)

    def seconds(detector: Auto) -> float:
        began = time.thread_time()
        detector.analyse(x)
        return time.thread_time() - began

    runs = [list(map(seconds, detectors)) for _ in range(9)]
    return list(map(statistics.median, zip(*runs, strict=True)))


def firings(rule: Rule, rate: float, path: Path) -> float:
    """How many windows a second the rule picks by itself, and its tests lead on to."""
    x = np.fromfile(path, np.int16).reshape(-1, 2)
    windows, strengths, _ = Auto(Spec(rate), (rule,)).analyse(x)
    return np.sum((windows["statistic"] != 0) | (strengths != 1).any(1)) * rate / len(x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=1e9)
    parser.add_argument("--draws", type=int, default=60)
    arguments = parser.parse_args()
    rate, table = arguments.rate, usual_rules(arguments.rate)
    tables = [table, *(table[:n] + table[n + 1 :] for n in range(len(table)))]
    detectors, columns = [Auto(Spec(rate), each) for each in tables], {}
    for name, (make, effort) in cases(rate).items():
        draws, since = (
            map(make, range(arguments.draws)),
            rate * SECOND_FROM_SECONDS * (name == SECOND),
        )
        full, *others = mean_thresholds(detectors, draws, effort, since)
        columns[f"{name}, dB"] = [f"{each - full:+.1f}" for each in others]
    with scratch() as folder:
        bands = {"busy": busy_band(folder / "busy", rate=rate, duration=0.1)}
        if rate == 1e9:
            bands["Wi-Fi"] = troubled(bands["busy"], "wifi")
        for name, path in bands.items():
            columns[f"{name}, tests a second"] = [f"{firings(r, rate, path):.0f}" for r in table]
            full, *others = times(detectors, path)
            columns[f"{name}, time"] = [f"{each / full - 1:+.0%}" for each in others]
    names = [f"{r.measure.name} > {r.above:g}, {r.pick.name}, {r.test.name}" for r in table]
    print_table(["Without", *columns], zip(names, *columns.values(), strict=True))


if __name__ == "__main__":
    main()
