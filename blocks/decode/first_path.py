"""The first path of an impulse response, and how far off its time may be."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.band import STEP_RATE, Band
from rxpipe.blocks.kernels.resampler import PHASES, interpolator
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Complexes, Floats

FINE = 8
"""Points a tap, where peaks are looked for."""
ABOVE_NOISE = 4.5
SIDELOBE, SIDELOBE_TAPS, SIDELOBE_FLOOR = 0.3, 3.5, 0.05
"""What a pulse may put before itself, as a share of its peak: at most, out to how many taps before
it falls off as 1 / distance, and at least."""
NOTCH_SIDELOBE = 0.4
"""A notch that was filled in leaves sidelobes of this multiple of the share that was cut."""
REACH_TAPS = 32
CUTOFF = 0.4
"""The interpolator passes up to so many cycles a tap. A wide pulse fills the band, and its aliased
edge would ring like a path."""

# The time's error has three parts, which were fitted to 802.15.4a's and to measured channels.
# A cell is the time that the band resolves, which is one over its width.
NOISE_CELLS, LEAST_ERROR = 1.5, 30e-12
"""Noise moves a peak by so many cells times its share of the peak; and never less, in seconds."""
MERGED_CELLS, ECHO_SECONDS = 1.3, 44e-9
"""Echoes that merge with the first path move it by so many cells, but no further than they last."""
ECHO_LEVELS = (0.12, 0.3)
"""The taps 2 to 6 cells after the first path stay under the first share of its size if it is a lone
pulse. They reach the second where echoes are dense enough to merge."""
SPREAD_SECONDS = 20e-9
"""Where the energy comes this much later than the first path, a weaker path may lie before it."""


class PathFinder(NamedTuple):
    sidelobe_taps: float
    tap_seconds: float
    cell_seconds: float
    is_slice: bool
    weights: Floats
    sizes: Floats
    fine: Floats


def new_path_finder(rate: float, band: Band) -> PathFinder:
    """A band that is narrower than the channel's widens the sidelobes."""
    return PathFinder(
        SIDELOBE_TAPS * max(1.0, CHIP_RATE / rate / band.stride),
        band.stride / STEP_RATE,
        1 / min(CHIP_RATE, 0.9 * rate),
        band.is_slice,
        interpolator(16, CUTOFF)[:: PHASES // FINE].copy(),
        np.empty(band.taps),
        np.empty(FINE * band.taps),
    )


@helper
def first_path(finder: PathFinder, taps: Complexes, variance: float, cut_share: float) -> float:
    """The peak of the first pulse that is neither noise nor a later one's sidelobe, in taps.

    A part that is cut out of the band raises the sidelobes' floor.
    """
    noise, floor = (
        ABOVE_NOISE * math.sqrt(variance),
        SIDELOBE_FLOOR + cut_share * (1.5 if finder.is_slice else NOTCH_SIDELOBE),
    )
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


@helper
def _level_between(sizes: Floats, first: float, last: float, variance: float) -> float:
    """The RMS size of the taps between two places, less the noise."""
    power, low, high = 0.0, max(0, int(first) + 1), min(len(sizes), int(last) + 1)
    for n in range(low, high):
        power += sizes[n] ** 2
    return math.sqrt(max(0.0, power / max(1, high - low) - variance))


@helper
def time_error(finder: PathFinder, path: float, variance: float, cut_share: float) -> float:
    """In seconds, what the path that `first_path` just found is within, nine times in ten."""
    sizes, cell = finder.sizes, finder.cell_seconds / max(0.1, 1 - cut_share)
    peak, cell_taps = max(sizes[int(path)], sizes[int(path) + 1]) + 1e-30, cell / finder.tap_seconds
    noise = math.sqrt(variance) / peak
    after = _level_between(sizes, path + 2 * cell_taps, path + 6 * cell_taps, variance) / peak
    density = min(max((after - ECHO_LEVELS[0]) / (ECHO_LEVELS[1] - ECHO_LEVELS[0]), 0.0), 1.0)
    if finder.is_slice:  # Most echoes lie within its first cell, where it cannot see them.
        density = 1.0
    merged = density / (1 / (MERGED_CELLS * cell) + 1 / ECHO_SECONDS)
    energy, late_taps = 1e-60, 0.0
    for n in range(len(sizes)):
        if sizes[n] ** 2 > 4 * variance:
            energy += sizes[n] ** 2 - variance
            late_taps += (sizes[n] ** 2 - variance) * max(0.0, n - path)
    spread = max(0.0, late_taps / energy * finder.tap_seconds - cell / 4)
    before = (
        _level_between(sizes, path - 4 * cell_taps - 1, path - 0.9 * cell_taps, variance) / peak
    )
    missed = spread**2 / SPREAD_SECONDS * (before + noise)
    return math.sqrt((NOISE_CELLS * cell * noise) ** 2 + merged**2 + missed**2 + LEAST_ERROR**2)
