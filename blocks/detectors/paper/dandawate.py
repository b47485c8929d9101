"""The Dandawate-Giannakis test and the four cheaper tests that are assembled from it.

H0: the CAF is zero at every feature. H1: it is not.

For a cell of features with d real components, T = m' S^-1 m. Under H0, T / B is Beta(d/2, (B-d)/2)
for B blocks, which tends to T being chi-square with d degrees. Each detector is a sum over groups
of the largest T among the group's cells:

    prop1    a group for each cycle, a cell for each of its lags
    prop2    a group for each lag, a cell for each of its cycles
    dg       one cell of all features
    sum-dg   a group for each cycle, with one cell of all its lags
    max-dg   one group, with a cell for each cycle

The `asymptotic` threshold is the paper's: the convolved law of independent chi-squares. `exact`
first maps each T to the chi-square value with the same tail, so that this law holds at any Pfa.
A tone or a narrowband signal makes the groups depend on each other, and the sum would then count
the same noise twice. So where they measurably do, `exact` caps the sum at their joint T.

Wang, Ma, Chen and Guan, "UWB Signal Detection by Cyclic Features", arXiv:1406.7124, section IV.
"""

from collections.abc import Callable
from itertools import accumulate
from statistics import NormalDist

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.features import features_of
from rxpipe.blocks.detectors.paper.cyclic import CyclicDetector, feature_name
from rxpipe.blocks.kernels.caf import Feature, Moments
from rxpipe.blocks.kernels.hotelling import Layout, sum_of_maxima
from rxpipe.blocks.samples import Floats
from rxpipe.blocks.units import si

Arrangement = Callable[[Feature], tuple[float, float]]

ARRANGEMENTS: dict[str, Arrangement] = {
    "prop1": lambda feature: (feature.cycle, feature.lag),
    "prop2": lambda feature: (feature.lag, feature.cycle),
    "dg": lambda feature: (0, 0),
    "sum-dg": lambda feature: (feature.cycle, 0),
    "max-dg": lambda feature: (0, feature.cycle),
}
"""Each detector, as the (group, cell) in which it puts a feature."""

DEPENDENCE_LEVEL = 0.1
"""How often independent groups are taken for dependent, which bounds the Pfa that the cap costs."""


class Dandawate(CyclicDetector):
    def __init__(self, name: str, spec: Spec) -> None:
        features = features_of(spec)
        tree: dict[float, dict[float, list[int]]] = {}
        for index, feature in enumerate(features):
            group, cell = ARRANGEMENTS[name](feature)
            tree.setdefault(group, {}).setdefault(cell, []).append(index)
        cells = [cell for group in tree.values() for cell in group.values()]
        self._layout = Layout(
            np.array([2 * index + part for cell in cells for index in cell for part in (0, 1)]),
            np.array([0, *accumulate(2 * len(cell) for cell in cells)]),
            np.array([0, *accumulate(map(len, tree.values()))]),
        )
        self.parts = tuple(_name([features[i] for i in cell], spec.rate) for cell in cells)
        degrees = [[2 * len(cell) for cell in group.values()] for group in tree.values()]
        super().__init__(spec, features, laws.sum_of_maxima(degrees), max(map(max, degrees)))
        self._exact = spec.threshold == "exact"
        self._check_above = self._dependent_above = np.inf
        if self._exact and len(degrees) > 1:
            sizes = np.array([max(group) for group in degrees])
            self._check_above = self.law.threshold(max(spec.pfa, 0.1))
            self._dependent_above = _upper_point(int(sizes.sum() ** 2 - sizes @ sizes) // 2)

    def _score(self, moments: Moments, shift: float, floors: Floats) -> tuple[Floats, Floats]:
        sums, gram, looks = moments.sums, moments.gram, self._estimator.looks
        if self._exact and (own := self._estimator.own_weight) != 1:
            # The Beta law wants m to weigh the same in S as every other look.
            square = sums[:, :, None] * sums[:, None, :] / looks
            gram = (gram - own * square) * ((looks - 1) / (looks - own)) + square
        statistic, strengths = np.empty(len(sums)), np.empty((len(sums), len(self.parts)))
        limits = self._check_above, self._dependent_above
        work = np.empty((size := sums.shape[1], size + 1)), np.empty(size, np.int64)
        sum_of_maxima(
            sums,
            gram,
            floors,
            self._layout,
            looks,
            self._exact,
            *limits,
            statistic,
            strengths,
            *work,
        )
        return statistic, strengths


def _upper_point(degrees: int) -> float:
    """The chi-square value exceeded with DEPENDENCE_LEVEL, by Wilson and Hilferty's cube."""
    spread = 2 / (9 * degrees)
    return float(
        degrees * (1 - spread + NormalDist().inv_cdf(1 - DEPENDENCE_LEVEL) * spread**0.5) ** 3
    )


def _name(cell: list[Feature], rate: float) -> str:
    if len(cell) == 1:
        return feature_name(cell[0], rate)
    return si(cell[0].cycle * rate, "Hz") if len({f.cycle for f in cell}) == 1 else "all features"
