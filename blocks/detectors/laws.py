"""Null laws, as tables that keep their relative accuracy far into the tail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rxpipe.blocks.kernels.tails import Tails
from rxpipe.blocks.samples import Floats

_STEP, _LN_10 = 0.05, math.log(10)


@dataclass(frozen=True)
class Law:
    """ln P(statistic > value). Past the table's end it goes on along its last slope."""

    values: Floats
    log_tail: Floats

    @cached_property
    def _slope(self) -> float:
        return float((self.log_tail[-1] - self.log_tail[-2]) / (self.values[-1] - self.values[-2]))

    @cached_property
    def _end(self) -> tuple[float, float]:
        return float(self.values[-1]), float(self.log_tail[-1])

    def log10_p(self, statistic: ArrayLike) -> Floats:
        beyond = np.maximum(np.asarray(statistic, float) - self.values[-1], 0.0)
        inside = np.interp(np.asarray(statistic, float), self.values, self.log_tail)
        return np.asarray((inside + self._slope * beyond) / np.log(10))

    def log10_p_of(self, statistic: float) -> float:
        """Of one number. A hit mostly lies past the table, where that needs no arrays."""
        value, log_tail = self._end
        if statistic > value:
            return float(log_tail + self._slope * (statistic - value)) / _LN_10
        return float(self.log10_p(statistic))

    def threshold(self, pfa: float) -> float:
        inside = np.interp(-np.log(pfa), -self.log_tail, self.values)
        return float(inside + min(np.log(pfa) - self.log_tail[-1], 0.0) / self._slope)

    def best_of(self, tries: int) -> "Law":
        """The law of the largest of `tries` independent statistics; a bound if they correlate."""
        return Law(self.values, np.log(_any_of(np.tile(np.exp(self.log_tail), (tries, 1)))))


LOG10_P = Law(np.array([0.0, 1.0]), np.array([0.0, -np.log(10)]))
"""The law of a statistic that is -log10 of a p-value."""


def tabulate(laws: Sequence[Law]) -> Tails:
    """For compiled code."""
    grids = np.array([np.linspace(law.values[0], law.values[-1], 1024) for law in laws])
    log10_ps = np.array([law.log10_p(grid) for law, grid in zip(laws, grids, strict=True)])
    return Tails(grids[:, 0].copy(), grids[:, 1] - grids[:, 0], log10_ps)


def _any_of(chances: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-np.minimum(chances, 1.0)).sum(axis=0)))


def _chi_square_tail(values: Floats, degrees: int) -> Floats:
    """For even degrees, where it is a finite sum."""
    term = total = np.exp(-values / 2)
    for k in range(1, degrees // 2):
        term = term * values / (2 * k)
        total = total + term
    return np.asarray(total)


def sum_of_maxima(groups: Sequence[Sequence[int]]) -> Law:
    """The law of a sum over groups of the largest of independent chi-squares of these degrees.

    The convolution is direct, not by FFT: a sum of positive terms loses nothing in the tail.
    """
    degrees = sum(max(group) for group in groups)
    edges = np.arange(0, 150 + 3 * degrees, _STEP)
    tails = [_any_of([_chi_square_tail(edges, count) for count in group]) for group in groups]
    tail = tails[0]
    for other in tails[1:]:
        # P(A + B > y) = P(B > y) + the sum over B's cells of P(cell) P(A > y - its middle).
        middles = np.sqrt(tail[:-1] * tail[1:])
        tail = other + np.append(0.0, np.convolve(-np.diff(other), middles)[: len(middles)])
    return Law(edges, np.log(np.minimum(tail, 1.0)))


def _normal_tail(deviations: Floats) -> Floats:
    return np.array([math.erfc(z / math.sqrt(2)) / 2 for z in deviations])


def normal(mean: float, deviation: float) -> Law:
    z = np.arange(-6, 30, _STEP / 2)
    return Law(mean + deviation * z, np.log(_normal_tail(z)))


def sum_of_exponentials(means: Floats, repeats: int = 1) -> Law:
    """The law of a sum of independent exponentials, `repeats` with each of these means.

    By Lugannani and Rice's saddlepoint formula, whose relative error stays within a few percent
    however far into the tail.
    """
    deviation, top = np.sqrt(repeats * means @ means), means.max()
    reach = min(25 / deviation, 0.995 / top)
    tilts = np.r_[
        np.linspace(-5 / deviation, 0, 40)[:-1],
        reach * np.sin(np.linspace(0, np.pi / 2, 400)[1:-1]),
    ]
    tilted = means / (1 - tilts[:, None] * means)
    values = repeats * tilted.sum(1)
    cumulant = repeats * np.log(tilted / means).sum(1)
    return _saddlepoint(tilts, values, cumulant, repeats * (tilted**2).sum(1))


def sum_of(values: Floats, chances: Floats, count: int) -> Law:
    """The law of a sum of `count` independent terms that take these values, likewise."""
    deviation = np.sqrt(count * (chances @ values**2 - (chances @ values) ** 2))
    tilts = np.r_[np.linspace(-3, 0, 20)[:-1], np.linspace(0, 12, 150)[1:]] / deviation
    weights = chances * np.exp(np.outer(tilts, values))
    sums = weights.sum(1)
    means = weights @ values / sums
    variances = weights @ values**2 / sums - means**2
    return _saddlepoint(tilts, count * means, count * np.log(sums), count * variances)


def _saddlepoint(tilts: Floats, values: Floats, cumulant: Floats, variances: Floats) -> Law:
    """From the cumulant generating function and its two derivatives."""
    w = np.sign(tilts) * np.sqrt(2 * (tilts * values - cumulant))
    u = tilts * np.sqrt(variances)
    tail = _normal_tail(w) + np.exp(-(w**2) / 2) / np.sqrt(2 * np.pi) * (1 / u - 1 / w)
    kept = tail > 1e-250
    return Law(values[kept], np.log(tail[kept]))
