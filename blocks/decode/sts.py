"""Finding an STS and its length, although its signs are not known.

A wide band shows the energy on its grid of pulses. A slice cannot resolve those, and shows only
power between two silent gaps. A PHR has as much power, so there other lengths must be tried too.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.pulse_grid import FALLEN, PRESENT, score_units
from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.resampler import Resampler, power_of, resample
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.phy.sts import MOST_SEGMENTS, MOST_UNITS, SEGMENT_UNITS, UNIT_CHIPS, total_units
from rxpipe.blocks.samples import Floats, Indices, Record

UNIT_STEPS = 2 * UNIT_CHIPS
FEWEST_UNITS = 4
GAP_LEVEL = 0.35
"""Echoes and a slice's ringing leave less than this share of the SYNC's power in a silent unit."""
MOST_RIVALS = 8
_USUAL = np.unique(
    [total_units(*n) - 2 for n in product(range(1, MOST_SEGMENTS + 1), SEGMENT_UNITS)]
)
"""The standard's lengths are counted here from the first unit with pulses to the last."""
_POWERS = np.dtype([("signal", "f8"), ("total", "f8")])


class StsFinder(NamedTuple):
    sync_powers: Record
    """The power of a point in the SYNC, without and with the noise."""
    scores: Floats
    """For each number of units, the evidence that so many hold an STS's pulses."""
    levels: Floats
    """In a slice, each unit's power above the noise, as a share of the SYNC's."""
    rivals: Indices
    """Other lengths in steps that the STS may have, with 0 for none at all."""


def new_sts_finder() -> StsFinder:
    scores, levels = np.empty((2, MOST_UNITS + 64))
    return StsFinder(new_record(_POWERS), scores, levels, np.zeros(MOST_RIVALS, np.int64))


@helper
def is_usual(steps: int) -> bool:
    """Whether the standard has an STS of this length. Otherwise interference may hide its end."""
    usual = False
    for units in _USUAL:
        usual |= steps == (2 + units) * UNIT_STEPS
    return usual


@helper
def _likeliest_steps(scores: Floats, reached: int, variance: float) -> int:
    """The length of an STS with its gaps, or 0. A usual one is taken if it fits nearly as well."""
    units = 0
    for n in range(reached + 1):
        units = n if scores[n] > scores[units] else units
    if units < FEWEST_UNITS or not scores[units] > max(1.5, 8 * variance):
        return 0
    least = scores[units] - 0.3 - 8 * variance
    for usual in _USUAL:
        if usual <= reached and scores[usual] > least:
            units, least = usual, scores[usual]
    return (2 + units) * UNIT_STEPS


@helper
def _unit_level(finder: StsFinder, reader: Resampler, track: Record, step: int) -> float:
    band, powers = reader.band, finder.sync_powers
    points = UNIT_STEPS // band.stride
    resample(reader, track, step + band.lead_taps * band.stride, points)
    return 1 + (power_of(reader, points) - powers.total) / powers.signal  # type: ignore[no-any-return]


@helper
def _find_by_power(
    finder: StsFinder, reader: Resampler, track: Record, first_step: int
) -> tuple[int, int]:
    powers, scores, levels = finder.sync_powers, finder.scores, finder.levels
    independent = UNIT_STEPS / reader.band.stride * reader.band.fill
    noise = max(0.0, powers.total / powers.signal - 1)
    variance = (noise + PRESENT) ** 2 / independent
    silent = GAP_LEVEL + 3 * noise / math.sqrt(independent)
    if not _unit_level(finder, reader, track, first_step) < silent:
        return 0, 0
    highest = scores[0] = 0.0
    reached, fallen = 0, FALLEN + max(3 * math.sqrt(variance), 10 * variance)
    while reached < len(scores) - 1 and highest - scores[reached] < fallen:
        levels[reached] = _unit_level(
            finder, reader, track, first_step + (reached + 1) * UNIT_STEPS
        )
        scores[reached + 1] = scores[reached] + min(levels[reached], 1 + silent) - PRESENT
        reached += 1
        highest = max(highest, scores[reached])
    steps, gaps_are_clear = _likeliest_steps(scores, reached, variance), silent < 2 * GAP_LEVEL
    finder.rivals[0], count = 0, 1
    for units in range(FEWEST_UNITS, steps // UNIT_STEPS - 2):
        length = (2 + units) * UNIT_STEPS
        is_likely = is_usual(length) or (gaps_are_clear and units % 8 == 0)
        if is_likely and levels[units] < silent and count < MOST_RIVALS:
            finder.rivals[count], count = length, count + 1
    return steps if gaps_are_clear or is_usual(steps) else 0, count if steps else 0


@helper
def find_sts(
    finder: StsFinder,
    reader: Resampler,
    track: Record,
    rake: Rake,
    first_step: int,
    spacing: int,
    level: float,
) -> tuple[int, int]:
    """The length of the STS that begins with its gap at this step, or 0; and how many `rivals`.

    It is expected at this `level` of the SYNC's power. The search may move the track on.
    """
    if reader.band.is_slice:
        return _find_by_power(finder, reader, track, first_step)
    first, scores = first_step + UNIT_STEPS, finder.scores
    reached, variance = score_units(reader, track, rake, first, UNIT_CHIPS, spacing, level, scores)
    steps, finder.rivals[0] = _likeliest_steps(scores, reached, variance), 0
    # The fastest payloads lie on an STS's grid, but seldom have an STS's length.
    return steps, int(steps > 0 and not is_usual(steps))
