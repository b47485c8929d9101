"""The rake's output r = Re <g, y> for pulses whose places are known, along a track."""

from typing import NamedTuple

from rxpipe.blocks.kernels.toolkit.consecutive import total
from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.tracking import (
    PHASE,
    TIME,
    Stream,
    advance,
    correct,
    resample,
    steps_at,
)
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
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
from rxpipe.blocks.samples import Floats, Indices

GROUP_CHIPS = 1024
"""Symbols that are resampled at once, and correct the track together."""
ABSENT = 0.3
"""A mean amplitude that is surely below this ends the work."""


class Field(NamedTuple):
    """A PHR or a payload."""

    first_step: int
    symbol_chips: int
    pulses: int
    pulse_spacing: int
    starts: Indices
    clocks: Indices
    signs: Floats
    """The scrambler, as +1 and -1, for more than one period."""
    amplitudes: Indices


class Rake(NamedTuple):
    vectors: Floats
    """(2, tap): the filter whose output for one pulse is 1, and the one that gives its delay."""
    size: int
    """How many of each one's vectors are used."""
    first: int
    """Its first tap, within the impulse response."""
    variance: float
    """Of the real part of its output, in noise."""
    delay_variance: float
    echoes: Floats
    """Its real output, by chips after a pulse, on a circle."""


@inline
def _burst(
    stream: Stream, rake: Rake, field: Field, place: int, signs: Pointer
) -> tuple[Vector, Vector]:
    """A burst's pulses are added up, and then raked once."""
    g, count = complexes(rake.vectors), rake.vectors.shape[1]
    match = late = spread(0j)
    for i in range(rake.size):
        added = spread(0j)
        for pulse in range(field.pulses):
            step = place + 2 * field.pulse_spacing * pulse + i * LANES
            added = add_product(added, steps_at(stream, step), signs[pulse])
        match = add_product(match, conj(g[i]), added)
        late = add_product(late, conj(g[count + i]), added)
    return match, late


@kernel
def demodulate(
    stream: Stream, track: Floats, rake: Rake, field: Field, numbers: tuple[int, int], out: Floats
) -> bool:
    """Fill out[symbol] with the correlation for each pair of coded bits, over a range of symbols.

    Returns False, early, if no signal fits. The best pair of each symbol corrects the track.
    """
    state, amplitudes, each = (
        scalars(track),
        field.amplitudes,
        max(1, GROUP_CHIPS // field.symbol_chips),
    )
    sent = field.pulses * (abs(amplitudes[0, 0]) + abs(amplitudes[0, 1]))
    fitted = 0.0
    for first in range(numbers[0], numbers[1], each):
        stop, chip = min(numbers[1], first + each), first * field.symbol_chips
        steps = 2 * (stop - first) * field.symbol_chips
        advance(state, field.first_step + 2 * chip + steps / 2)
        begin = field.first_step + 2 * chip + rake.first
        resample(stream, state, begin, steps + rake.size * LANES)
        turned = delayed = spread(0j)
        for n in range(first, stop):
            places, signs = field.starts[n], scalars(field.signs)
            a, a_late = _burst(
                stream, rake, field, 2 * (places[0] - chip), at(signs, field.clocks[n, 0])
            )
            b, b_late = _burst(
                stream, rake, field, 2 * (places[1] - chip), at(signs, field.clocks[n, 1])
            )
            a_sum, b_sum, best = total(real(a)), total(real(b)), 0
            for pair in range(4):
                out[n, pair] = amplitudes[pair, 0] * a_sum + amplitudes[pair, 1] * b_sum
                best = pair if out[n, pair] > out[n, best] else best
            fitted += out[n, best]
            turned += a * amplitudes[best, 0] + b * amplitudes[best, 1]
            delayed += a_late * amplitudes[best, 0] + b_late * amplitudes[best, 1]
        pulses, step = (stop - first) * sent, track[TIME + 1]
        so_far = (stop - numbers[0]) * sent
        if so_far >= 128 and fitted / so_far + 2.5 * (rake.variance / so_far) ** 0.5 < ABSENT:
            return False
        # Wrong decisions and echoes make both noisier than they would be. A collision is left out.
        if total(real(turned)) < 2.5 * pulses + 5 * (rake.variance * pulses) ** 0.5:
            variance = (2 * rake.variance + 0.1) / pulses + 4e-4
            correct(at(state, PHASE), total(imag(turned)) / pulses, variance)
            variance = (2 * rake.delay_variance + 0.3) / pulses + 1e-3
            correct(at(state, TIME), total(real(delayed)) / pulses * step, variance * step**2)
    return True
