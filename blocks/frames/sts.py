"""Finding an STS and its length, from the energy on its grid of pulses."""

from itertools import product

import numpy as np

from rxpipe.blocks.kernels.pulse_grid import score_units
from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.resampler import Resampler
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.sts import MOST_SEGMENTS, SEGMENT_UNITS, UNIT_CHIPS, total_units
from rxpipe.blocks.samples import Floats, Record

UNIT_STEPS = 2 * UNIT_CHIPS
FEWEST_UNITS = 4
_USUAL = np.unique(
    [total_units(*n) - 2 for n in product(range(1, MOST_SEGMENTS + 1), SEGMENT_UNITS)]
)
"""From the first unit with pulses to the last."""


@helper
def is_usual(steps: int) -> bool:
    """Whether the standard has an STS of this length. Otherwise interference may hide its end."""
    usual = False
    for units in _USUAL:
        usual |= steps == (2 + units) * UNIT_STEPS
    return usual


@helper
def sts_steps(
    reader: Resampler, track: Record, rake: Rake, first_step: int, spacing: int, scores: Floats
) -> int:
    """The length of the STS that begins with its gap at this step, or 0. It moves the track on."""
    first, units = first_step + UNIT_STEPS, 0
    reached, variance = score_units(reader, track, rake, first, UNIT_CHIPS, spacing, scores)
    for n in range(reached + 1):
        units = n if scores[n] > scores[units] else units
    if units < FEWEST_UNITS or not scores[units] > max(1.5, 8 * variance):
        return 0
    least = scores[units] - 0.3 - 8 * variance
    for usual in _USUAL:
        if usual <= reached and scores[usual] > least:
            units, least = usual, scores[usual]
    return (2 + units) * UNIT_STEPS
