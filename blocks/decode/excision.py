"""Choosing the filter that cuts narrowband interferers out of a frame's samples."""

from math import log2
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import BAND_HZ, USABLE_BAND
from rxpipe.blocks.kernels.frame_samples import FILTER_SAMPLES, FrameSamples, set_filter, transform
from rxpipe.blocks.kernels.toolkit.consecutive import reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    add_norm,
    broadcast,
    complexes,
    lane_numbers,
    reals,
)
from rxpipe.blocks.samples import Floats, Indices

PART_HZ, FEWEST_BINS = 4e6, 64
"""Several of a preamble's lines, so that its comb does not look like interference."""
HOT, WARM, SKIRT_PARTS = 12.0, 2.0, 4
"""A part above the first multiple of the median is cut, with neighbours above the second."""
OUTSIDE = 4.0
"""All that lies beyond the channel is cut, if its mean level is this many times the median."""
WORTHWHILE = 0.2
"""Of the rest of the channel's power. Cutting less would gain under a decibel."""
GLANCE_SAMPLES, GLANCE_MARGIN = FILTER_SAMPLES // 4, 0.6
"""A short FFT clears most frames. It is noisier, so it holds the limits above to this share."""


class Excision(NamedTuple):
    """Parts count from 0 Hz on a circle, so negative numbers serve for negative frequencies."""

    reach: int
    """The channel has so many parts on either side."""
    levels: Floats
    cut: Indices
    glance: LongFft


def new_excision(rate: float) -> Excision:
    parts = min(FILTER_SAMPLES // FEWEST_BINS, 2 ** round(log2(max(rate / PART_HZ, 8))))
    reach = max(1, round(parts * min(BAND_HZ / rate, USABLE_BAND) / 2))
    levels, cut = np.zeros(parts, np.float32), np.zeros(parts, np.int64)
    return Excision(reach, levels, cut, plan_long_fft(GLANCE_SAMPLES))


@helper
def _median(levels: Floats, reach: int) -> float:
    low, high = 0.0, np.inf
    for part in range(-reach, reach):
        if low <= levels[part] <= high:
            below = 0
            for other in range(-reach, reach):
                below += levels[other] < levels[part]
            low, high = (
                (float(levels[part]), high) if below <= reach else (low, float(levels[part]))
            )
    return low


@helper
def _mark_interferers(
    samples: FrameSamples, excision: Excision, fft: LongFft, middle: int, margin: float
) -> bool:
    """Fill `levels`, over their median, and `cut`. Returns whether cutting is worthwhile."""
    levels, cut, reach, order = excision.levels, excision.cut, excision.reach, fft.rest.order
    each, inside, outside = len(order) // len(levels), 0.0, 0.0
    transform(samples, fft, middle - LANES * len(order) // 2, 0)
    for part in range(len(levels)):
        power = broadcast(0.0)
        for i in range(part * each, (part + 1) * each):
            power = add_norm(power, complexes(samples.spectrum)[order[i]])
        levels[part] = reduce_sum(power)
    scale = 1 / (margin * _median(levels, reach) + 1e-30)
    for part in range(len(levels)):
        levels[part] *= scale
    for part in range(-reach, reach):
        cut[part] = levels[part] > HOT
        inside += levels[part] * cut[part]
    for part in range(reach, len(levels) - reach):
        outside += levels[part] / (len(levels) - 2 * reach)
    for part in range(reach, len(levels) - reach):
        cut[part] = outside > OUTSIDE
    return inside > WORTHWHILE * 2 * reach or outside > OUTSIDE


@helper
def choose_filter(samples: FrameSamples, excision: Excision, middle: int) -> float:
    """From the samples around a time. Returns the share of the channel that is cut."""
    levels, cut, reach = excision.levels, excision.cut, excision.reach
    suspect = _mark_interferers(samples, excision, excision.glance, middle, GLANCE_MARGIN)
    set_filter(samples, suspect and _mark_interferers(samples, excision, samples.fft, middle, 1.0))
    if not samples.held.filtered:
        return 0.0
    for distance in range(1, SKIRT_PARTS + 1):
        for part in range(1 - reach, reach - 1):
            beside = cut[part - 1] == distance or cut[part + 1] == distance
            if beside and not cut[part] and levels[part] > WARM:
                cut[part] = distance + 1
    share, each = 0.0, len(samples.gains) // len(levels)
    for part in range(len(levels)):
        low, high = not (cut[part - 1] or cut[part]), not (cut[part] or cut[part + 1 - len(cut)])
        share += (not low and not reach <= part <= len(levels) - reach) / (2 * reach)
        for i in range(each):
            kept = (lane_numbers() + i * LANES) * ((high - low) / (each * LANES)) + 1.0 * low
            # Smooth edges ring briefly.
            reals(samples.gains)[part * each + i] = kept * kept * (3 - 2 * kept)
    return share
