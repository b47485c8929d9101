"""Running the product's detectors on many draws of a scene."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.samples import Complexes, Floats, from_complex
from rxpipe.engine.wiring import make_detector
from rxpipe.settings.detect import Settings
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

RATE = 1e9
BATCH_TRIALS = 50

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """Each draw of `scene` is set `levels` dB above unit noise, and one window goes to each test.

    By default the scene is the paper's: its 27 Mb/s signal through a new CM1 channel each draw.
    """

    tests: Mapping[str, Options]
    levels: tuple[float, ...]
    scene: Options = field(default_factory=dict)
    noise: str = "white"
    uncertainty_db: float = 0.0
    """The true noise power lies anywhere within this much of what the tests are told."""


@dataclass(frozen=True)
class Batch:
    experiment: Experiment
    overrides: Options
    seed: int
    trials: range


@lru_cache(64)
def _detector(settings: Settings) -> Detector:
    return make_detector(settings, RATE)


def _draw(options: Options, seed: int, count: int) -> Complexes:
    settings = SceneSettings.parse({"rate": RATE, "noise_dbfs": 0, "seed": seed, **options})
    return Scene(settings).render(4096 + seed % 4096, count)  # Start anywhere within a symbol.


def run_batch(batch: Batch) -> Floats:
    """log10 p, as (test, level, trial). It depends only on the seed and the trials' numbers."""
    experiment, common = batch.experiment, {"features": "omega1", "pfa": 0.01, "max_ppm": 0}
    tests = [
        _detector(Settings.parse({**common, **batch.overrides, **test}))
        for test in experiment.tests.values()
    ]
    count = max(test.geometry.span_samples for test in tests)
    signals, noises, gains = [], [], []
    for trial in batch.trials:
        rng = np.random.default_rng([batch.seed, trial])
        first, second = rng.integers(2**62, size=2).tolist()
        signals.append(
            _draw({"signal": "bpm", "snr": 0, "noise": "none", **experiment.scene}, first, count)
        )
        noises.append(_draw({"signal": "none", "noise": experiment.noise}, second, count))
        gains.append([10 ** (experiment.uncertainty_db * rng.uniform(-1, 1) / 20)])
    result = np.empty((len(tests), len(experiment.levels), len(signals)))
    for column, level in enumerate(experiment.levels):
        draws = (np.array(signals) * 10 ** (level / 20) + noises) * np.array(gains, np.float32)
        for row, test in enumerate(tests):
            # Lay the draws end to end, a whole number of hops apart.
            span, hop = test.geometry.span_samples, test.geometry.hop_samples
            stride = -(-span // hop)
            laid = np.pad(draws[:, :span], ((0, 0), (0, stride * hop - span)))
            result[row, column] = test.law.log10_p(
                test.analyse(from_complex(laid.ravel()), stride).statistic
            )
    return result
