"""The first path of an impulse response that has two taps a chip."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.resampler import PHASES, interpolator
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Complexes, Floats

FINE = 8
"""Points a tap, where peaks are looked for."""
ABOVE_NOISE = 4.5
SIDELOBE, SIDELOBE_TAPS, SIDELOBE_FLOOR = 0.3, 3.5, 0.05
"""What a pulse may put before itself, as a share of its peak: at most, out to how many taps before
it falls off as 1 / distance, and at least."""
REACH_TAPS = 32
CUTOFF = 0.4
"""In cycles a tap. A wide pulse fills the band, and its aliased edge would ring like a path."""


class PathFinder(NamedTuple):
    sidelobe_taps: float
    weights: Floats
    sizes: Floats
    fine: Floats


def new_path_finder(taps: int, widening: float) -> PathFinder:
    """A band that is narrower than the channel's widens the sidelobes."""
    weights = interpolator(16, CUTOFF)[:: PHASES // FINE].copy()
    return PathFinder(SIDELOBE_TAPS * widening, weights, np.empty(taps), np.empty(FINE * taps))


@helper
def first_path(finder: PathFinder, taps: Complexes, variance: float, cut_share: float) -> float:
    """The peak of the first pulse that is neither noise nor a later one's sidelobe, in taps.

    A part that is cut out of the band raises the sidelobes' floor.
    """
    noise, floor = ABOVE_NOISE * math.sqrt(variance), SIDELOBE_FLOOR + 1.5 * cut_share
    width, sizes, fine = finder.sidelobe_taps, finder.sizes, finder.fine
    strongest = 8
    for n in range(len(taps)):
        sizes[n] = math.sqrt(taps[n].real ** 2 + taps[n].imag ** 2)
        strongest = n if 8 < n < len(taps) - 10 and sizes[n] > sizes[strongest] else strongest
    least, found = max(noise, floor * sizes[strongest]), strongest * FINE
    for n in range(8, strongest + 1):
        if max(sizes[n - 1], max(sizes[n], sizes[n + 1])) < 0.7 * least and n < strongest:
            continue
        for point in range(FINE * (n - 1), FINE * (n + 1) + 1):
            value = 0j
            for k in range(16):
                value += taps[point // FINE + k - 7] * finder.weights[point % FINE, k]
            fine[point] = math.sqrt(value.real**2 + value.imag**2)
        sidelobe, peak = 0.0, 0
        for later in range(n + 1, min(len(taps), n + REACH_TAPS)):
            sidelobe = max(sidelobe, 1.1 * sizes[later] * SIDELOBE * min(1.0, width / (later - n)))
        for point in range(FINE * n + FINE - 1, FINE * (n - 1), -1):
            peak = point if fine[point - 1] < fine[point] >= fine[point + 1] else peak
        if peak and (n == strongest or fine[peak] > max(least, sidelobe + noise / 2)):
            before, after = fine[peak - 1], fine[peak + 1]
            return float(peak + (after - before) / (4 * fine[peak] - 2 * before - 2 * after)) / FINE
    return found / FINE
