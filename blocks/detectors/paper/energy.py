"""The energy detector. It takes any signal for UWB, and serves as a baseline.

H0: white Gaussian noise of power sigma^2. H1: anything more.

    T = the mean of |x|^2 over K samples, divided by sigma^2

Under H0, K T is Gamma(K). The `asymptotic` threshold takes T as normal with variance 1 / K.
Where sigma^2 is not given, it is the running mean of the earlier windows that looked like noise,
and T is drawn towards 1 by as much as that mean is uncertain.

Wang, Ma, Chen and Guan, arXiv:1406.7124, section IV-C, whose variance 2 / K is for real noise.
"""

import math

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.base import Scores, Spec, WindowDetector
from rxpipe.blocks.detectors.windows import block_geometry
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.caf import BlockEstimator
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.samples import Records, Samples

MEMORY_WINDOWS = 4096
NOISE_LIKE = 4.5
"""Standard deviations from the level within which a window is learned from."""
RELEARN_SECONDS = 0.05
"""Longer than any frame: a level that stays up so long is the new noise."""
_LEARNED = np.dtype([("level", "f8"), ("count", "i8"), ("above", "i8")])


class Energy(WindowDetector):
    def __init__(self, spec: Spec) -> None:
        if spec.conjugate:
            raise InputError("the energy detector has no conjugate form: leave out --conjugate")
        self.geometry = block_geometry(spec, 2, [], 0)
        self._estimator = BlockEstimator([], self.geometry)
        size, hop = self.geometry.window_samples, self.geometry.hop_samples
        exact = laws.sum_of_exponentials(np.array([1 / size]), size)
        self.law = exact if spec.threshold == "exact" else laws.normal(1.0, size**-0.5)
        self.threshold = self.law.threshold(spec.pfa)
        self._noise = None if spec.noise_dbfs is None else 10 ** (spec.noise_dbfs / 10)
        self._learning = size**-0.5, min(1.0, hop / size), RELEARN_SECONDS * spec.rate / hop
        self._state, self.learns = np.zeros(1, _LEARNED), self._noise is None

    def test_windows(self, samples: Samples, stride: int) -> Scores:
        (moments,) = self._estimator.moments(samples, stride)
        power = moments.autocorrelation[:, 0].real.astype(float) / moments.unit_power
        power[~np.isfinite(power)] = np.nan
        return Scores(power / (self._noise or 1.0), power, np.empty((len(power), 0)))

    def settle(self, windows: Records) -> None:
        if self.learns:
            _learn(windows, self._state, *self._learning)


@kernel
def _learn(
    windows: Records, states: Records, deviation: float, freshness: float, patience: float
) -> None:
    """Replace each power by T. `freshness` is the share of a window that the last did not hold."""
    state = states[0]
    level, count, above = state.level, state.count, state.above
    for window in windows:
        power = window.statistic
        if not power > 0:
            continue
        if count == 0 or above > patience:
            level, count = power, 0
        excess = (power / level - 1) / math.sqrt(1 + 1 / max(1.0, count * freshness))
        window.statistic = 1 + excess
        above = above + 1 if excess > NOISE_LIKE * deviation else 0
        if excess < -1.5 * NOISE_LIKE * deviation:  # What was learned held a signal.
            level, count = power, 1
        elif not above:
            count = min(count + 1, MEMORY_WINDOWS)
            level += (power - level) / count
    state.level, state.count, state.above = level, count, above
