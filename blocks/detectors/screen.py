"""The screen's verdict on each window: whether its power vouches for quiet."""

import math

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.samples import Floats, Indices, Records

QUIET, BLIND, RISEN, STRONG = range(4)
FLOOR_BLOCKS, FLOOR_REACH = 8, 16
"""The floor is the lowest mean of so many blocks, within so many on either side."""
RISEN_BY, STRONG_BY = 3.2, 14.0
"""In deviations of a window's power in noise."""
BLIND_ABOVE = 2.0
"""Of the floor over the noise. Interference this strong can hide a rise."""


@kernel
def judge(
    blocks: Floats, probes: Records, nearest: Indices, samples: int, out: Floats
) -> tuple[Indices, Floats]:
    """A window is two blocks, of `samples` in all. out[window] is its power and its envelope.

    Returns each verdict, and the floor under each window.
    """
    verdicts, means = np.empty(len(out), np.int64), np.empty(len(blocks))
    floors = np.empty(len(out))
    for first in range(len(blocks)):
        begin, mean = max(0, min(first, len(blocks) - FLOOR_BLOCKS)), 0.0
        for block in range(begin, min(len(blocks), begin + FLOOR_BLOCKS)):
            mean += blocks[block, 1] / min(len(blocks), FLOOR_BLOCKS)
        means[first] = mean
    for window in range(len(out)):
        floor = noise = np.inf
        last = min(len(blocks) - 1, window + FLOOR_REACH - FLOOR_BLOCKS + 2)
        for first in range(max(0, window - FLOOR_REACH), last + 1):
            floor = means[first] if means[first] < floor else floor
        for probe in probes[max(0, nearest[window] - 1) : nearest[window] + 2]:
            noise = probe.floor if probe.floor < noise else noise
        level = (blocks[window, 1] + blocks[window + 1, 1]) / 2
        floors[window], rise = floor, (level - floor) * math.sqrt(samples) / noise
        if rise > RISEN_BY:
            verdicts[window] = STRONG if rise > STRONG_BY else RISEN
        else:
            verdicts[window] = QUIET if floor <= BLIND_ABOVE * noise < np.inf else BLIND
        out[window, 0], out[window, 1] = (blocks[window, 0] + blocks[window + 1, 0]) / 2, level
        # An interferer is rough too, and must not carry an event on.
        probe = probes[nearest[window]]
        even = level < BLIND_ABOVE * probe.floor
        out[window, 2] = (blocks[window, 2] + blocks[window + 1, 2]) / 2 * even
    return verdicts, floors
