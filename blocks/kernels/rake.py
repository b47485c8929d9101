"""The rake's output r = Re <g, y> for pulses whose places are known, along a track."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.resampler import Resampler, expect_steps, resample, steps_at
from rxpipe.blocks.kernels.toolkit.consecutive import total
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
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
from rxpipe.blocks.kernels.tracking import advance, correct, correct_time
from rxpipe.blocks.samples import Floats, Record

GROUP_CHIPS = 1024
"""Symbols that are resampled at once, and correct the track together."""
ABSENT = 0.15
"""A mean amplitude that is surely below this share of the preamble's ends the work."""
LEVEL_VARIANCE = 0.1
"""How far a field's amplitude is expected to lie from the preamble's. Devices set each apart."""

MODULATION = np.dtype(
    [
        ("symbol_chips", "i8"),
        ("pulses", "i8"),  # Of a burst.
        ("pulse_spacing", "i8"),
        ("bursts", "i8"),  # That a symbol sends, in the two places that it has.
        ("hop_bits", "i8"),  # How many of the scrambler's bits make a hop,
        ("hop_early", "i8"),  # and how far before the burst's own they start.
        ("amplitudes", "f4", (4, 2)),  # What the two places carry, for each pair of coded bits.
    ],
    align=True,
)
SHAPE = np.dtype(
    [
        ("size", "i8"),  # How many of each filter's vectors are used.
        ("first", "i8"),  # Its first tap, within the impulse response.
        ("variance", "f8"),  # Of the real part of its output, in noise.
        ("delay_variance", "f8"),
        ("echo_variance", "f8"),  # What other pulses add to that, if there is one on every chip.
    ]
)


class Rake(NamedTuple):
    vectors: Floats
    """(2, tap): the filter whose output for one pulse is 1, and the one that gives its delay."""
    shape: Record
    echoes: Floats
    """Its real output, by chips after a pulse, on a circle."""
    signs: Floats
    """The scrambler, as +1 and -1, for more than one period."""
    period: int


class Field(NamedTuple):
    """A PHR or a payload."""

    modulation: Record
    first_step: int
    clock: int
    """The scrambler's place at its first pulse."""


@inline
def _symbol(
    reader: Resampler, rake: Rake, modulation: Record, place: int, clock: int, out: Floats
) -> tuple[Vector, Vector]:
    """Returns the output and the delay for the pair of bits that fits best.

    The pulses in each of a symbol's two places are added up, and then raked once.
    """
    signs, amplitudes, hop = at(scalars(rake.signs), clock % rake.period), modulation.amplitudes, 0
    early = at(scalars(rake.signs), (clock - modulation.hop_early) % rake.period)
    for bit in range(modulation.hop_bits):
        hop |= (early[bit] < 0) << bit
    pulses, apart, half = modulation.pulses, 2 * modulation.pulse_spacing, modulation.symbol_chips
    g, slopes = complexes(rake.vectors), at(complexes(rake.vectors), rake.vectors.shape[1])
    later_signs = at(signs, (modulation.bursts - 1) * pulses)
    a = b = a_late = b_late = spread(0j)
    for i in range(rake.shape.size):
        step, first, second = place + 2 * hop * pulses + i * LANES, spread(0j), spread(0j)
        for pulse in range(pulses):
            first = add_product(first, steps_at(reader, step), signs[pulse])
            second = add_product(second, steps_at(reader, step + half), later_signs[pulse])
            step += apart
        a, a_late = add_product(a, conj(g[i]), first), add_product(a_late, conj(slopes[i]), first)
        b, b_late = add_product(b, conj(g[i]), second), add_product(b_late, conj(slopes[i]), second)
    a_sum, b_sum, best = total(real(a)), total(real(b)), 0
    for pair in range(4):
        out[pair] = amplitudes[pair, 0] * a_sum + amplitudes[pair, 1] * b_sum
        best = pair if out[pair] > out[best] else best
    a_size, b_size = amplitudes[best, 0], amplitudes[best, 1]
    return a * a_size + b * b_size, real(a_late) * a_size + real(b_late) * b_size


@helper
def demodulate(reader: Resampler, track: Record, rake: Rake, field: Field, out: Floats) -> float:
    """Fill out[symbol] with the correlation for each pair of coded bits.

    The best pair of each symbol corrects the track. Returns their mean amplitude, or 0 early if no
    signal fits.
    """
    modulation, shape, fitted = field.modulation, rake.shape, 0.0
    symbol_steps, sent = 2 * modulation.symbol_chips, modulation.pulses * modulation.bursts
    each, prior = max(1, GROUP_CHIPS // modulation.symbol_chips), shape.variance / LEVEL_VARIANCE
    for first in range(0, len(out), each):
        stop, begin = min(len(out), first + each), field.first_step + first * symbol_steps
        steps = (stop - first) * symbol_steps
        advance(track, begin + steps / 2)
        resample(reader, track, begin + shape.first, steps + shape.size * LANES)
        expect_steps(reader, track, begin + shape.first + steps, steps)
        turned, delayed = spread(0j), spread(0.0)
        for n in range(first, stop):
            place, clock = (n - first) * symbol_steps, field.clock + n * sent
            match, late = _symbol(reader, rake, modulation, place, clock, out[n])
            turned, delayed = turned + match, delayed + late
        pulses, so_far, own = (stop - first) * sent, stop * sent, float(total(real(turned)))
        fitted += own
        if so_far >= 128 and fitted / so_far + 2.5 * math.sqrt(shape.variance / so_far) < ABSENT:
            return 0.0
        level = min(max((fitted + prior) / (so_far + prior), ABSENT), 4.0)
        # Wrong decisions and echoes make both noisier than they would be. A collision is left out.
        if own < 2.5 * level * pulses + 5 * math.sqrt(shape.variance * pulses):
            variance = (2 * shape.variance / level**2 + 0.1) / pulses + 4e-4
            correct(track.phase, total(imag(turned)) / (level * pulses), variance)
            variance = (2 * shape.delay_variance / level**2 + 0.3) / pulses + 1e-3
            correct_time(track, total(delayed) / (level * pulses), variance)
    return float(fitted / (len(out) * sent))
