"""The sliding cyclic autocorrelation function (CAF).

A block of M samples keeps one number for each feature (alpha, tau):

    z_b = sum_n x[n] x*[n + tau] exp(-j 2 pi alpha n)        (x[n + tau] for a conjugate feature)

A window is B blocks, and its CAF is sum_b z_b / (B M). With v_b the real and imaginary parts of a
block's features, the tests need only the sums m = sum_b v_b and the Gram matrix S = sum_b v_b v_b'.

n counts from the middle of the block, and each window turns its blocks to the phase of its own
start. So no phase or running sum outlives a window: nothing drifts, a NaN spoils only the windows
that hold it, and the absolute sample index plays no part.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, Lanes, LaneSplit, block_place, load_block
from rxpipe.blocks.kernels.toolkit.vector import (
    Pointer,
    Vector,
    add_product,
    at,
    broadcast,
    complexes,
    conj,
    imag,
    join,
    real,
    reals,
    scalars,
    vectors,
)
from rxpipe.blocks.samples import Complexes, Floats, Indices, Samples

FOLD_ERROR = 0.16
"""The most phase error at a block's edge, in radians, that folding may cause. It costs 0.04 dB."""


class Feature(NamedTuple):
    """A cycle frequency in cycles per sample, and a lag in samples."""

    cycle: float
    lag: int


class Moments(NamedTuple):
    """What an estimator knows of each window, for one carrier hypothesis, in its own units."""

    sums: Floats
    """(window, 2 x feature): m."""
    gram: Floats
    """(window, 2 x feature, 2 x feature): S. Only the lower triangle is filled."""
    autocorrelation: Complexes
    """(window, lag): the mean of x[n] x*[n + lag]. Lag 0 is the power."""
    unit_power: float
    """The power of 0 dBFS."""


class _Plan(NamedTuple):
    """What to sum in each block."""

    block_samples: int
    window_blocks: int
    conjugate: bool
    lags: Indices
    """For each wave, in rising order."""
    waves: Complexes
    """(wave, period)"""


class _View(NamedTuple):
    """How a window reads its blocks under one shift of the cycle frequencies."""

    rows: Indices
    next_rows: Indices
    blend: np.float32
    """How far the shift lies from the one in `rows` towards the one in `next_rows`."""
    turns: Complexes
    """(feature, block)"""


@inline
def _add_lag_product(total: Vector, x: Pointer, lag: int, conjugate: bool) -> Vector:
    return add_product(total, x[0], x[lag] if conjugate else conj(x[lag]))


@inline
def _fold(
    x: Pointer, lag: int, conjugate: bool, count: int, period: int, place: int, out: Pointer
) -> None:
    """Sum the lag products at n = place + i, place + i + period ... into out[place + i], i < 4."""
    a = b = c = d = broadcast(0j)
    n = place
    while n + 4 <= count:
        a = _add_lag_product(a, at(x, n), lag, conjugate)
        b = _add_lag_product(b, at(x, n + 1), lag, conjugate)
        c = _add_lag_product(c, at(x, n + 2), lag, conjugate)
        d = _add_lag_product(d, at(x, n + 3), lag, conjugate)
        n += period
    out[place], out[place + 1], out[place + 2], out[place + 3] = a, b, c, d
    for i in range(count - n):
        out[place + i] = _add_lag_product(out[place + i], at(x, n + i), lag, conjugate)


@inline
def _cycle_pair(folded: Pointer, wave: Pointer, period: int, out: Pointer) -> None:
    """z_b at +alpha and at -alpha, which share their four real sums."""
    cosine = sine = broadcast(0j)
    for n in range(period):
        cosine += folded[n] * wave[n].real
        sine += folded[n] * wave[n].imag
    j_sine = join(0.0 - imag(sine), real(sine))
    out[0], out[1] = cosine + j_sine, cosine - j_sine


@kernel
def _block_sums(lanes: Lanes, plan: _Plan, tile: Floats, scratch: Floats, out: Floats) -> None:
    """Fill out[block] with a pair of sums for each wave, then with the plain autocorrelations."""
    size, window_blocks, conjugate, lags, waves = plan
    x, folded, period, rows = complexes(tile), complexes(scratch), waves.shape[1], out.shape[1]
    for block in range(len(out)):
        energy = load_block(
            lanes, block_place(lanes, block, window_blocks) * size, size, len(tile), x
        )
        z = at(complexes(out), block * rows)
        for pair in range(len(lags)):
            if pair == 0 or lags[pair] != lags[pair - 1]:
                for place in range(0, period, 4):
                    if conjugate:  # Two calls, so that each is compiled without the branch.
                        _fold(x, lags[pair], True, size, period, place, folded)
                    else:
                        _fold(x, lags[pair], False, size, period, place, folded)
            _cycle_pair(folded, at(scalars(waves), pair * period), period, at(z, 2 * pair))
        z = at(z, 2 * len(lags))
        z[0] = join(energy, 0.0)
        for lag in range(1, rows - 2 * len(lags)):
            _fold(x, lag, False, size, 4, 0, folded)
            z[lag] = folded[0] + folded[1] + folded[2] + folded[3]


@kernel
def _window_sums(
    blocks: Floats,
    advance: int,
    view: _View,
    parts: Floats,
    sums: Floats,
    gram: Floats,
    plain: Floats,
) -> None:
    """Combine each window's blocks into m, S and the plain autocorrelations."""
    rows, next_rows, blend, turns = view
    width, count, size, v = blocks.shape[1], turns.shape[1], 2 * len(rows), reals(parts)
    lags = plain.shape[1]
    for window in range(len(sums)):
        z = at(complexes(blocks), window * advance * width)
        for i in range(len(rows)):
            total, turn, row = broadcast(0j), at(scalars(turns), i * count), at(z, rows[i])
            for b in range(count):
                value = row[b * width]
                if blend:
                    value += blend * (z[b * width + next_rows[i]] - value)
                rotated = value * turn[b]
                v[2 * i * count + b], v[(2 * i + 1) * count + b] = real(rotated), imag(rotated)
                total += rotated
            complexes(sums)[window * len(rows) + i] = total
        s = at(reals(gram), window * size * size)
        for i in range(0, size, 2):
            for j in range(0, i + 1, 2):
                upper = lower = broadcast(0j)
                for b in range(count):
                    other = join(v[j * count + b], v[(j + 1) * count + b])
                    upper += other * v[i * count + b]
                    lower += other * v[(i + 1) * count + b]
                s[i * size + j], s[i * size + j + 1] = real(upper), imag(upper)
                s[(i + 1) * size + j], s[(i + 1) * size + j + 1] = real(lower), imag(lower)
        for lag in range(lags):
            total = broadcast(0j)
            for b in range(count):
                total += z[(b + 1) * width - lags + lag]
            complexes(plain)[window * lags + lag] = total


def block_waves(cycles: Sequence[float], block_samples: int, fold: bool = True) -> Complexes:
    """One period of exp(-j 2 pi alpha n) for each cycle, less its mean over a block.

    Without that mean, a steady lag product leaks nothing into z_b. Where all the waves nearly
    repeat within a block, they are made to, so that products can be summed by phase first.
    """
    alphas, size = np.array(cycles, float)[:, None], block_samples
    periods = range(4, size // 2 + 1, 4) if fold else ()
    for period in periods:
        rounded = np.rint(alphas * period) / period
        if np.all((np.pi * size * np.abs(alphas - rounded) <= FOLD_ERROR) & (rounded % 0.5 > 0)):
            break
    else:
        period, rounded = size + -size % 4, alphas
    waves = np.exp(-2j * np.pi * rounded * (np.arange(period) - (size - 1) / 2))
    places = np.arange(size) % period
    waves -= waves[:, places].mean(axis=1, keepdims=True)
    waves /= np.sqrt(np.mean(np.abs(waves[:, places]) ** 2, axis=1, keepdims=True))
    return np.asarray(waves, np.complex64)


class BlockEstimator:
    """The streaming estimator: a sample enters one block, however many windows share that block.

    `shifts` move all cycle frequencies, and lie evenly about zero.
    """

    own_weight = 1.0

    def __init__(
        self,
        features: Sequence[Feature],
        geometry: Geometry,
        conjugate: bool = False,
        shifts: Sequence[float] = (0.0,),
        noise_lags: int = 0,
    ) -> None:
        self.geometry, self._plain = geometry, noise_lags + 1
        self.looks = geometry.window_blocks
        """How many independent terms make up S."""
        size = geometry.block_samples
        # Blocks are summed at a few shifts, and interpolated between. Turning whole blocks alone
        # would do for the signal, but would let a tone in at multiples of the block rate.
        spacings = ceil(np.pi * size * (max(shifts) - min(shifts)) / (2 * FOLD_ERROR))
        anchors = np.linspace(min(shifts), max(shifts), spacings + 1)
        anchors = (anchors - anchors[::-1]) / 2  # Exactly even, so +alpha and -alpha share waves.
        moved = [[(lag, cycle + anchor) for cycle, lag in features] for anchor in anchors]
        pairs = sorted({(lag, abs(cycle)) for row in moved for lag, cycle in row})
        lags = np.array([lag for lag, _ in pairs], np.int64)
        waves = block_waves([cycle for _, cycle in pairs], size, fold=not spacings)
        self._plan = _Plan(size, geometry.window_blocks, conjugate, lags, waves)
        rows = np.array(
            [[2 * pairs.index((lag, abs(a))) + (a < 0) for lag, a in row] for row in moved],
            np.int64,
        )
        cycles, starts = np.array([cycle for cycle, _ in features]), size * np.arange(self.looks)
        self._views = []
        for shift in shifts:
            below, blend = divmod(float(np.interp(shift, anchors, np.arange(len(anchors)))), 1)
            turns = np.exp(-2j * np.pi * np.outer(cycles + shift, starts)).astype(np.complex64)
            self._views.append(
                _View(rows[int(below)], rows[ceil(below + blend)], np.float32(blend), turns)
            )

    def moments(self, samples: Samples, stride: int = 1) -> Iterator[Moments]:
        """The moments of every `stride`th window, once for each shift of the cycle frequencies."""
        geometry, split = self.geometry, LaneSplit(samples, self.geometry, stride)
        count, size, windows = (
            geometry.window_blocks,
            2 * len(self._views[0].rows),
            split.lanes.windows,
        )
        advance = min(split.lanes.hop_blocks, count)
        blocks = vectors((windows - 1) * advance + count, 2 * len(self._plan.lags) + self._plain, 2)
        tile = vectors(geometry.block_samples + geometry.reach_samples, 2)
        _block_sums(split.lanes, self._plan, tile, vectors(self._plan.waves.shape[1], 2), blocks)
        parts, sums, gram = (
            vectors(size, count),
            vectors(windows, size),
            vectors(windows, size, size),
        )
        plain = vectors(windows, self._plain, 2)
        for view in self._views:
            _window_sums(blocks, advance, view, parts, sums, gram, plain)
            means = split.gather(plain) * np.float32(1 / geometry.window_samples)
            yield Moments(
                split.gather(sums),
                split.gather(gram),
                means.view(np.complex64)[..., 0],
                split.unit_power,
            )
