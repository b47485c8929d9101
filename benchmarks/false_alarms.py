"""Measured over nominal Pfa, for each detector in each kind of UWB-free input.

Windows do not overlap, so they are independent trials. Every piece is a new scene, with new noise
and a new interferer, and all detectors see the same pieces.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import print_table

from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Detector, Scored
from rxpipe.blocks.detectors.records import WINDOW
from rxpipe.blocks.samples import from_complex
from rxpipe.engine.wiring import make_detector
from rxpipe.settings.detect import Settings
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

INPUTS: dict[str, dict[str, object]] = {
    "white": {},
    "coloured": {"noise": "coloured"},
    "ofdm0": {"ofdm": 0},
    "ofdm10": {"ofdm": 10},
    "ofdm20": {"ofdm": 20},
    "ofdm30": {"ofdm": 30},
    "tone-10": {"tone": -10},
    "tone20": {"tone": 20},
    "dc20": {"dc": 20},
    "iq": {"iq_gain": 1, "iq_phase": 5, "ofdm": 10},
    "clicks20": {"clicks": 20},
    "clicks40": {"clicks": 40},
    "gain-steps": {"gain_steps": 20},
    "8-bit": {"bits": 8, "noise_dbfs": -42},
    "bursts": {"noise_bursts": 20},
}
PIECE_WINDOWS = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", nargs="+", default=["white"], choices=[*INPUTS, "all"])
    parser.add_argument(
        "--tests",
        nargs="+",
        default=[
            f"detector={name},features=omega1"
            for name in DETECTORS
            if name not in ("auto", "preamble")
        ],
        help="options of `detect`, like detector=prop1,features=omega1,conjugate",
    )
    parser.add_argument("--pfa", nargs="+", type=float, default=[1e-2, 1e-4])
    parser.add_argument("--windows", type=float, default=1e6)
    parser.add_argument("--seed", type=int, default=0, help="of the first piece")
    parser.add_argument(
        "--overlap", action="store_true", help="also count the windows between, which cost little"
    )
    parser.add_argument("--rate", type=float, default=1e9)
    arguments = parser.parse_args()
    names = list(INPUTS) if "all" in arguments.inputs else arguments.inputs
    rows = (row for name in names for row in measure(name, arguments))
    print_table(["Input", "Test", "Windows", *(f"{pfa:g} (hits)" for pfa in arguments.pfa)], rows)


def settings_of(test: str, pfa: float) -> Settings:
    pairs = (entry.partition("=") for entry in test.split(","))
    return Settings.parse({key: value or True for key, _, value in pairs} | {"pfa": pfa})


def _apart(detector: Detector) -> int:
    """The stride at which windows do not overlap. `auto` takes none, and counts them all."""
    if isinstance(detector, Auto):
        return 1
    return round(detector.geometry.window_samples / detector.geometry.hop_samples)


def measure(name: str, arguments: argparse.Namespace) -> list[list[str]]:
    rate, loosest = arguments.rate, max(arguments.pfa)
    detectors = [make_detector(settings_of(test, loosest), rate) for test in arguments.tests]
    length = PIECE_WINDOWS * detectors[0].geometry.span_samples

    def piece(seed: int) -> list[Scored]:
        options = {"signal": "none", "rate": rate, "seed": arguments.seed + seed, **INPUTS[name]}
        samples = from_complex(Scene(SceneSettings.parse(options)).render(0, length))
        return [
            each.analyse(samples, 1 if arguments.overlap else _apart(each)) for each in detectors
        ]

    values: list[list[np.ndarray]] = [[] for _ in detectors]
    with ThreadPoolExecutor(2) as pool:
        for results in pool.map(piece, range(round(arguments.windows / PIECE_WINDOWS))):
            for detector, scores, kept in zip(detectors, results, values, strict=True):
                windows = np.zeros(len(scores.statistic), WINDOW)
                windows["statistic"] = scores.statistic
                detector.settle(windows)
                kept.append(windows["statistic"].copy())
    rows = []
    for test, statistic in zip(arguments.tests, map(np.concatenate, values), strict=True):
        rows.append([name, test, f"{len(statistic):,}"])
        for pfa in arguments.pfa:
            hits = np.sum(statistic > make_detector(settings_of(test, pfa), rate).threshold)
            rows[-1].append(f"{hits / len(statistic) / pfa:.2f} ({hits})")
    return rows


if __name__ == "__main__":
    main()
