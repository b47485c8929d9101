"""What the detectors built on the CAF share: features, an estimator, and a carrier search."""

from abc import abstractmethod
from math import ceil

import numpy as np

from rxpipe.blocks.detectors.base import Scores, Spec, WindowDetector
from rxpipe.blocks.detectors.laws import Law
from rxpipe.blocks.detectors.windows import block_geometry
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.caf import BlockEstimator, Feature, Moments
from rxpipe.blocks.kernels.periodogram import PeriodogramEstimator
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS
from rxpipe.blocks.samples import Floats, Samples
from rxpipe.blocks.units import si

MAX_SHIFTS = 513
FLAT = 1e-8
"""A lag product whose variance is below this share of the squared power is constant."""


class CyclicDetector(WindowDetector):
    """Scores each window under every carrier hypothesis, and keeps the best."""

    def __init__(
        self, spec: Spec, features: list[Feature], law: Law, dimensions: int, noise_lags: int = 0
    ) -> None:
        reach = max(noise_lags, *(lag for _, lag in features))
        self.geometry = block_geometry(spec, dimensions, [cycle for cycle, _ in features], reach)
        self._shifts = _carrier_shifts(spec, self.geometry.window_samples)
        kind = PeriodogramEstimator if spec.estimator == "periodogram" else BlockEstimator
        self._estimator = kind(features, self.geometry, spec.conjugate, self._shifts, noise_lags)
        if dimensions > self._estimator.looks // 2:
            raise InputError(
                f"too many features for the periodogram: {dimensions // 2} at once, "
                f"and it can weigh {self._estimator.looks // 4}"
            )
        self.job_windows = 16 if kind is PeriodogramEstimator else min(2048, 2**14 // len(features))
        self.law = law.best_of(len(self._shifts))
        self.threshold = self.law.threshold(spec.pfa)

    @abstractmethod
    def _score(self, moments: Moments, shift: float, floors: Floats) -> tuple[Floats, Floats]:
        """The statistic and its parts. A variance of m below `floors` counts as none."""

    def test_windows(self, samples: Samples, stride: int) -> Scores:
        best: Scores | None = None
        for shift, moments in zip(
            self._shifts, self._estimator.moments(samples, stride), strict=True
        ):
            power = moments.autocorrelation[:, 0].real.astype(np.float64)
            floors = FLAT * self.geometry.window_samples * power**2
            statistic, strengths = self._score(moments, shift, floors)
            if best:
                strengths = np.where(
                    (statistic > best.statistic)[:, None], strengths, best.strengths
                )
                statistic = np.maximum(statistic, best.statistic)
            best = Scores(statistic, power / moments.unit_power, strengths)
        assert best
        return best


def _carrier_shifts(spec: Spec, window_samples: int) -> list[float]:
    """Where conjugate features may sit: they move by twice the carrier offset.

    Steps of half a window's resolution lose at most 0.9 dB.
    """
    if not spec.conjugate:
        return [0.0]
    reach = 2e-6 * spec.max_ppm * abs(spec.center_freq or max(CHANNEL_CENTERS)) / spec.rate
    steps = ceil(2 * window_samples * reach - 0.5)
    if 2 * steps + 1 > MAX_SHIFTS:
        raise InputError(
            f"the carrier search needs {2 * steps + 1} steps, past the limit of {MAX_SHIFTS}: "
            "shorten --window or lower --max-ppm"
        )
    return [step / (2 * window_samples) for step in range(-steps, steps + 1)]


def feature_name(feature: Feature, rate: float) -> str:
    return f"{si(feature.cycle * rate, 'Hz')}, {si(feature.lag / rate, 's', 2)}"
