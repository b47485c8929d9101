"""Gaussian noise that is a function of the seed and the sample index, and never repeats."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.samples import Complexes, Floats

COLOURED = (0.3, 1.0, 0.3)
"""The filter of the paper's coloured noise."""


@cache
def _quantiles() -> Floats:
    """65,536 equally likely values. They end at 4.3 sigma, which a window's sums cannot tell."""
    values = np.array([NormalDist().inv_cdf((rank + 0.5) / 2**16) for rank in range(2**16)])
    return np.asarray(values / np.sqrt(2 * np.mean(values**2)), np.float32)


@kernel
def _draw(key: np.uint64, quantiles: Floats, out: Floats) -> None:
    """Each row takes four 16-bit ranks from the SplitMix64 hash of its counter."""
    for row in range(len(out)):
        z = (key + np.uint64(row)) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        for column in range(4):
            out[row, column] = quantiles[(z >> np.uint64(16 * column)) & np.uint64(0xFFFF)]


class Noise:
    def __init__(self, power: float, seed: int, taps: Sequence[float] = (1.0,)) -> None:
        self._key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self._taps = (np.array(taps) * np.sqrt(power) / np.linalg.norm(taps)).astype(np.float32)

    def apply(self, signal: Complexes, start: int) -> None:
        pairs = np.empty(((len(signal) + len(self._taps)) // 2 + 1, 4), np.float32)
        _draw(np.uint64((self._key + start // 2) % 2**64), _quantiles(), pairs)
        white = pairs.view(np.complex64).ravel()[start % 2 :]
        for delay, tap in enumerate(self._taps):
            _add_scaled(signal.view(np.float32), white[delay:].view(np.float32), tap)


@kernel
def _add_scaled(out: Floats, values: Floats, scale: np.float32) -> None:
    for n in range(len(out)):
        out[n] += scale * values[n]
