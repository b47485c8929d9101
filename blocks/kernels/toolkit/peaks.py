"""Levels and lines in a spectrum that the long FFT left."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    any_above,
    at,
    broadcast,
    complexes,
    lane_numbers,
    norm,
    scalars,
    where_above,
)
from rxpipe.blocks.samples import Floats, Indices

SKIRT_BINS = 768


@inline
def bin_of(spectrum: Floats, order: Indices, k: int) -> complex:
    k %= len(order) * LANES
    first = 2 * LANES * order[k // LANES] + k % LANES
    return complex(scalars(spectrum)[first], scalars(spectrum)[first + LANES])


@helper
def lower_level(levels: Pointer, count: int) -> float:
    """The mean of the levels that are not far above it, which leaves interferers out."""
    mean, whole = np.inf, count - count % LANES
    for _ in range(5):
        sums = counts = broadcast(0.0)
        for i in range(0, whole, LANES):
            kept = where_above(load(levels, i), 1.5 * mean, 0.0, 1.0)
            sums, counts = sums + load(levels, i) * kept, counts + kept
        summed, used = float(reduce_sum(sums)), float(reduce_sum(counts))
        for i in range(whole, count):
            low = levels[i] <= 1.5 * mean
            summed, used = summed + levels[i] * low, used + low
        mean = summed / used if used else summed
    return mean


@helper
def find_tones(spectrum: Floats, order: Indices, least: float, out: Floats) -> int:
    """The frequency, in cycles a sample, of each peak above `least`. None if `out` overflows."""
    count = 0
    for i, place in enumerate(order):
        for k in range(i * LANES, (i + any_above(norm(complexes(spectrum)[place]), least)) * LANES):
            before, peak = bin_of(spectrum, order, k - 1), bin_of(spectrum, order, k)
            after, power = bin_of(spectrum, order, k + 1), peak.real**2 + peak.imag**2
            if power > max(least, before.real**2 + before.imag**2, after.real**2 + after.imag**2):
                if count == len(out):
                    return 0
                shift = (
                    (before - after) / (2 * peak - before - after)
                ).real  # Jacobsen's estimate.
                out[count], count = (k + shift) / (len(order) * LANES), count + 1
    return count


@helper
def cancel_tone(spectrum: Floats, order: Indices, cycles: float) -> None:
    """Take out a tone and its skirts, which fall off as 1 / distance."""
    place = cycles * len(order) * LANES
    peak = round(place)
    size = bin_of(spectrum, order, peak) * (place - peak)
    for i in range((peak - SKIRT_BINS) // LANES, (peak + SKIRT_BINS) // LANES + 1):
        apart, row = (
            (place - i * LANES) - lane_numbers(),
            at(complexes(spectrum), order[i % len(order)]),
        )
        far = where_above(apart * apart, 0.25, 1.0, 0.0)
        row[0] = (row[0] - broadcast(size) * (1 / where_above(far, 0.0, apart, 1.0))) * far
