"""Following pulses of unknown sign by the energy on their grid. With r the rake's real output,

    contrast = mean over the grid of r^2(chip) - r^2(chip + 2)

A PHR or a payload has as much energy two chips later, and so has no contrast.
"""

import math

from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.resampler import (
    Resampler,
    expect_points,
    noise_factor,
    points_at,
    resample,
)
from rxpipe.blocks.kernels.toolkit.consecutive import reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Vector,
    add_product,
    broadcast,
    complexes,
    conj,
    imag,
    real,
)
from rxpipe.blocks.kernels.tracking import advance, correct
from rxpipe.blocks.samples import Floats, Record

PRESENT = 0.4
"""A unit holds pulses if it has this share of the contrast that the preamble's level would give. It
is low, since devices set each field's power apart."""
UNIT_VARIANCE = 0.03
"""Where a few of a unit's pulses give this, the rest are not read."""
HIDDEN_VARIANCE, HIDDEN_UNITS = 0.25, 3
"""Interference hides a unit if it gives its contrast more variance. So many end the search."""
FALLEN = 0.6
"""The pulses have ended once the score is this far below its highest, beyond what noise adds. That
is more than one silent unit, and less than the gap before another frame's preamble."""


@inline
def _pulse(reader: Resampler, rake: Rake, place: int, spacing: int) -> tuple[Vector, Vector]:
    """The rake's output here, and its real part halfway to the next pulse.

    The SYNC of a frame that follows closely has pulses at both, and so does not pass for an STS.
    """
    match, later, g = broadcast(0j), broadcast(0j), complexes(rake.vectors)
    for i in range(rake.shape.size):
        match = add_product(match, conj(g[i]), points_at(reader, place + i * LANES))
        later = add_product(later, conj(g[i]), points_at(reader, place + i * LANES + spacing))
    return match, real(later)


@helper
def score_units(
    reader: Resampler,
    track: Record,
    rake: Rake,
    first_step: int,
    unit_chips: int,
    spacing: int,
    level: float,
    scores: Floats,
) -> tuple[int, float]:
    """scores[n] is the sum of contrast - PRESENT over the first n units, until the pulses end.

    The pulses are expected at this `level` of the preamble's power.
    Returns the unit that it got to, and one unit's variance. A Costas loop follows the phase.
    Each unit counts by its own noise, and `reader.levels` tells if the end was hidden.
    """
    on_grid = off_grid = highest = scores[0] = 0.0
    for chip in range(0, len(rake.echoes), spacing):
        on_grid, off_grid = (
            on_grid + rake.echoes[chip] ** 2,
            off_grid + rake.echoes[chip + spacing // 2] ** 2,
        )
    shape, expected = rake.shape, level * max(0.25, on_grid - off_grid)
    clutter = shape.variance + (on_grid + off_grid - 1) / 2
    each = 4 * (clutter**2 + clutter) / expected**2
    pulses = int(min(unit_chips // spacing, max(16.0, each / UNIT_VARIANCE)))
    variance, steps = each / pulses, 2 * spacing * pulses
    hidden, reader.levels.hidden = 0, False
    for n in range(len(scores) - 1):
        begin = first_step + 2 * n * unit_chips
        advance(track, begin + steps / 2)
        resample(reader, track, begin + shape.first, steps + shape.size * LANES)
        expect_points(
            reader, track, begin + shape.first + 2 * unit_chips, steps + shape.size * LANES
        )
        contrast, rotated = 0.0, broadcast(0.0)
        for place in range(0, steps, 2 * spacing):
            match, later = _pulse(reader, rake, place, spacing)
            on, off = reduce_sum(real(match)), reduce_sum(later)
            contrast, rotated = contrast + on * on - off * off, rotated + imag(match) * on
        error, limit = reduce_sum(rotated) / pulses, 1 + 2 * math.sqrt(variance)
        noisier = noise_factor(reader, steps, pulses, math.sqrt(max(0.0, contrast / pulses)))
        noise = clutter + shape.variance * (noisier - 1)
        its_variance = 4 * (noise**2 + noise) / expected**2 / pulses
        if abs(error) < 1 + shape.variance:
            correct(track.phase, error, 2 * (noise + noise**2 + 0.1) / pulses + 1e-3)
        contrast = min(max(contrast / pulses / expected, -limit), 1 + limit)
        scores[n + 1] = scores[n] + (contrast - PRESENT) * min(
            1.0, max(variance, UNIT_VARIANCE) / its_variance
        )
        hidden = hidden + 1 if noisier > 2 and its_variance > HIDDEN_VARIANCE else 0
        if hidden == HIDDEN_UNITS:
            reader.levels.hidden = True
            return n, variance
        highest = max(highest, scores[n + 1])
        if not highest - scores[n + 1] < FALLEN + max(3 * math.sqrt(variance), 10 * variance):
            return n, variance
    return len(scores) - 1, variance
