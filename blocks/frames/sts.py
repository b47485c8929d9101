"""Finding an STS and its length, from the energy on its grid of pulses."""

from itertools import product

import numpy as np

from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.kernels.pulse_grid import score_units
from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.phy import sts
from rxpipe.blocks.phy.preambles import Family
from rxpipe.blocks.samples import Floats

UNIT_STEPS = 2 * sts.UNIT_CHIPS
BATCH_UNITS = 72
FEWEST_UNITS = 4
_USUAL = sorted(
    {
        sts.total_units(*each) - 2
        for each in product(range(1, sts.MOST_SEGMENTS + 1), sts.SEGMENT_UNITS)
    }
)
"""From the first unit with pulses to the last."""


def sts_steps(
    samples: EventSamples, taps: Floats, track: Floats, rake: Rake, family: Family, first_step: int
) -> int:
    """The length of the STS that begins with its gap at this step, or 0. It moves the track on."""
    scores, first = np.empty(sts.MOST_UNITS + 2 * BATCH_UNITS), first_step + UNIT_STEPS
    scores[0], grid = 0.0, (first, sts.UNIT_CHIPS, sts.pulse_spacing(family))
    for start in range(0, sts.MOST_UNITS + 1, BATCH_UNITS):
        stop = start + BATCH_UNITS
        stream = samples.stream(
            taps, track, first + start * UNIT_STEPS, first + (stop + 1) * UNIT_STEPS
        )
        reached, variance = score_units(stream, track, rake, *grid, (start, stop), scores)
        if reached < stop:
            break
    units = int(scores[: reached + 1].argmax())
    if units < FEWEST_UNITS or not scores[units] > max(1.5, 8 * variance):
        return 0
    usual = max((each for each in _USUAL if each <= reached), key=scores.item, default=units)
    return (
        2 + (usual if scores[usual] > scores[units] - 0.3 - 8 * variance else units)
    ) * UNIT_STEPS
