"""What `--hop` and `--fft-step` buy and cost `coherence`, at 1 GS/s."""

import argparse
import statistics
from functools import partial

import numpy as np
from common import machine, print_table, scratch, simulate
from speed import replay

from rxpipe.blocks.samples import Complexes, from_complex
from rxpipe.engine.wiring import make_detector
from rxpipe.settings.detect import Settings
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

CHOICES: list[dict[str, object]] = [
    {},
    {"hop": "10us"},
    {"hop": "20us"},
    {"hop": "2.5us"},
    {"fft_step": 0.7},
    {"fft_step": 0.5},
    {"fft_step": 0.35},
]
SNRS = np.arange(-13, -5, 0.5)
SAMPLES = 200_000


def draw(**options: object) -> Complexes:
    settings = SceneSettings.parse({"rate": "1G", "noise_dbfs": 0, **options})
    return Scene(settings).render(0, SAMPLES)


def sensitivities(draws: int) -> list[float]:
    """The SNR at which 90% of FiRa frames give a hit, each through a new CM1 channel."""
    detectors = [
        make_detector(Settings.parse(choice | {"detector": "coherence"}), 1e9) for choice in CHOICES
    ]
    found = np.zeros((len(detectors), len(SNRS)))
    for seed in range(draws):
        start = np.random.default_rng(seed).uniform(20e-6, 40e-6)
        signal = draw(signal="fira", snr=0, noise="none", start=start, period=1, seed=seed)
        noise = draw(signal="none", seed=draws + seed)
        for column, snr in enumerate(SNRS.tolist()):
            samples = from_complex(signal * 10 ** (snr / 20) + noise)
            found[:, column] += [
                each.analyse(samples).statistic.max() > each.threshold for each in detectors
            ]
    return [float(np.interp(0.9 * draws, row, SNRS, np.nan, np.nan)) for row in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    with scratch() as folder:
        path = simulate(folder / "scene", rate="1G", duration="0.5s", period="50ms")
        cases = [
            partial(replay, path, detector="coherence", threads=2, **choice) for choice in CHOICES
        ]
        rounds = [[case() for case in cases] for _ in range(arguments.rounds)]
    rates = [statistics.median(each) for each in zip(*rounds, strict=True)]
    rows = (
        [choice or "default", f"{snr:.1f}", f"{rate / 1e9:.2f} ({rate / rates[0]:.2f}x)"]
        for choice, snr, rate in zip(CHOICES, sensitivities(arguments.draws), rates, strict=True)
    )
    print_table([machine(), "SNR for 90% of frames, dB", "GS/s, two threads"], rows)


if __name__ == "__main__":
    main()
