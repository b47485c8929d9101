"""What a spectrum shows of interference: its floor, its steady tones and its occupied bands.

The screen's survey, the preamble test and the frame receiver all ask here. A spectrum is in the
order that the long FFT leaves it.
"""

from math import log2
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_norm,
    any_above,
    at,
    broadcast,
    complexes,
    lane_numbers,
    norm,
    scalars,
    where_above,
)
from rxpipe.blocks.samples import Floats, Indices, Record

BAND_HZ = 530e6
"""A channel's pulses have nearly all their power within this."""
USABLE_BAND = 0.9
"""A front end's filter leaves this share of the sample rate flat enough."""
MOST_TONES = 8
SKIRT_BINS = 768
PART_HZ, FEWEST_BINS = 4e6, 64
"""A part holds several of a preamble's lines, so that its comb does not look like interference."""
HOT, WARM, SKIRT_PARTS = 12.0, 2.0, 4
"""A part above the first multiple of the median is occupied, with neighbours above the second."""
OUTSIDE = 4.0
"""All that lies beyond the channel is occupied, if its mean level is this many times the median."""
WORTHWHILE = 0.2
"""Cutting out less than this share of the rest of the channel's power would gain under a
decibel."""
_SUMMARY = np.dtype([("median", "f8"), ("mean", "f8")])
"""The power of a bin: the median within the channel, and the mean over all."""


class Bands(NamedTuple):
    """Parts count from 0 Hz on a circle, so negative numbers serve for negative frequencies."""

    reach: int
    """The channel has so many parts on either side."""
    levels: Floats
    """The mean power of a bin in each part."""
    cut: Indices
    """It is not 0 for a part that is occupied."""
    summary: Record


def new_bands(rate: float, bins: int) -> Bands:
    parts = min(bins // FEWEST_BINS, 2 ** round(log2(max(rate / PART_HZ, 8))))
    reach = max(1, round(parts * min(BAND_HZ / rate, USABLE_BAND) / 2))
    return Bands(
        reach, np.zeros(parts, np.float32), np.zeros(parts, np.int64), new_record(_SUMMARY)
    )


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
        if not any_above(norm(complexes(spectrum)[place]), least):
            continue
        for k in range(i * LANES, (i + 1) * LANES):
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


@helper
def _median(levels: Floats, reach: int) -> float:
    low, high, upper, lower = 0.0, np.inf, scalars(levels), at(scalars(levels), len(levels) - reach)
    for part in range(-reach, reach):
        level = levels[part]
        if low < level < high:
            below = np.int32(0)
            for other in range(reach):
                below += np.int32(upper[other] < level) + np.int32(lower[other] < level)
            if below <= reach:
                low = float(level)
            else:
                high = float(level)
    return low


@helper
def measure_parts(bands: Bands, spectrum: Floats, order: Indices) -> None:
    levels, mean = bands.levels, 0.0
    each = len(order) // len(levels)
    for part in range(len(levels)):
        power = broadcast(0.0)
        for i in range(part * each, (part + 1) * each):
            power = add_norm(power, complexes(spectrum)[order[i]])
        levels[part] = reduce_sum(power) / (each * LANES)
        mean += levels[part] / len(levels)
    bands.summary.median, bands.summary.mean = _median(levels, bands.reach), mean


@helper
def mark_bands(bands: Bands, margin: float) -> bool:
    """Fill `cut`, with the limits times `margin`. Returns whether cutting is worthwhile."""
    levels, cut, reach = bands.levels, bands.cut, bands.reach
    median, inside, outside = margin * bands.summary.median + 1e-30, 0.0, 0.0
    for part in range(reach, len(levels) - reach):
        outside += levels[part] / (len(levels) - 2 * reach)
    for part in range(reach, len(levels) - reach):
        cut[part] = outside > OUTSIDE * median
    for part in range(-reach, reach):
        cut[part] = levels[part] > HOT * median
        inside += levels[part] * cut[part]
    if not (inside > WORTHWHILE * 2 * reach * median or outside > OUTSIDE * median):
        return False
    for distance in range(1, SKIRT_PARTS + 1):
        for part in range(1 - reach, reach - 1):
            beside = cut[part - 1] == distance or cut[part + 1] == distance
            if beside and not cut[part] and levels[part] > WARM * median:
                cut[part] = distance + 1
    return True
