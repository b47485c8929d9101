"""Following pulses of unknown sign by the energy on their grid. With r the rake's real output,

    contrast = mean over the grid of r^2(chip) - r^2(chip + 2)

A PHR or a payload has as much energy two chips later, and so has no contrast.
"""

from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.toolkit.consecutive import total
from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.tracking import (
    PHASE,
    Stream,
    advance,
    correct,
    resample,
    steps_at,
)
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Vector,
    add_product,
    at,
    complexes,
    conj,
    imag,
    real,
    scalars,
    spread,
)
from rxpipe.blocks.samples import Floats

PRESENT = 0.4
"""Of the contrast that the preamble's level would give. Devices set each field's power apart."""
UNIT_VARIANCE = 0.03
"""Where a few of a unit's pulses give this, the rest are not read."""
FALLEN = 1.7
"""The pulses have ended once the score is this far below its highest: more than one silent unit,
and less than the 8 after which another frame's preamble may lie on the same grid."""


@inline
def _pulse(stream: Stream, rake: Rake, place: int) -> Vector:
    match, g = spread(0j), complexes(rake.vectors)
    for i in range(rake.size):
        match = add_product(match, conj(g[i]), steps_at(stream, place + i * LANES))
    return match


@kernel
def score_units(
    stream: Stream,
    track: Floats,
    rake: Rake,
    first_step: int,
    unit_chips: int,
    spacing: int,
    units: tuple[int, int],
    scores: Floats,
) -> tuple[int, float]:
    """scores[n + 1] is the sum of contrast - PRESENT up to unit n, for a range of units.

    Returns the unit that it got to, and one unit's variance. A Costas loop follows the phase.
    """
    on_grid = off_grid = highest = 0.0
    for chip in range(0, len(rake.echoes), spacing):
        on_grid, off_grid = on_grid + rake.echoes[chip] ** 2, off_grid + rake.echoes[chip + 2] ** 2
    expected, clutter = max(0.25, on_grid - off_grid), rake.variance + (on_grid + off_grid - 1) / 2
    each = 4 * (clutter**2 + clutter) / expected**2
    pulses = int(min(unit_chips // spacing, max(16.0, each / UNIT_VARIANCE)))
    state, variance, steps = scalars(track), each / pulses, 2 * spacing * pulses
    for n in range(units[0] + 1):
        highest = max(highest, scores[n])
    for n in range(*units):
        begin = first_step + 2 * n * unit_chips
        advance(state, begin + steps / 2)
        resample(stream, state, begin + rake.first, steps + rake.size * LANES)
        contrast, turned = 0.0, spread(0.0)
        for place in range(0, steps, 2 * spacing):
            match = _pulse(stream, rake, place)
            on, off = total(real(match)), total(real(_pulse(stream, rake, place + 4)))
            contrast, turned = contrast + on * on - off * off, turned + imag(match) * on
        error, limit = total(turned) / pulses, 1 + 2 * variance**0.5
        if abs(error) < 1 + rake.variance:
            correct(at(state, PHASE), error, 2 * (clutter + clutter**2 + 0.1) / pulses + 1e-3)
        scores[n + 1] = (
            scores[n] + min(max(contrast / pulses / expected, -limit), 1 + limit) - PRESENT
        )
        highest = max(highest, scores[n + 1])
        if not highest - scores[n + 1] < max(FALLEN, 10 * variance):
            return n, variance
    return units[1], variance
