"""The rake's output r = Re <g, y> for pulses whose places are known, along a track."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.resampler import (
    Resampler,
    expect_points,
    noise_factor,
    points_at,
    resample,
)
from rxpipe.blocks.kernels.slice_rake import Rows, match_burst, overlap
from rxpipe.blocks.kernels.toolkit.consecutive import reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_product,
    at,
    broadcast,
    complexes,
    conj,
    imag,
    real,
    scalars,
)
from rxpipe.blocks.kernels.tracking import advance, correct, correct_time
from rxpipe.blocks.samples import Floats, Record

GROUP_CHIPS = 1024
"""Symbols that are resampled at once, and correct the track together."""
ABSENT = 0.15
"""A mean amplitude that is surely below this share of the preamble's ends the work."""
FADING = 16
"""In a slice a burst's pulses may cancel, so that limit is lower while few have been seen. It is
halved where they number this many times the rake's blur."""
HIDDEN_VARIANCE = 0.5
"""Interference hides a symbol if it gives its amplitude more variance than this."""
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
        ("blur_variance", "f8"),  # The part of it that comes from a slice's lack of resolution.
    ]
)


class Rake(NamedTuple):
    vectors: Floats
    """(2, tap): the filter whose output for one pulse is 1, and the one that gives its delay."""
    rows: Rows
    """The same, for pulses that lie between a slice's points."""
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
def _bursts_of(rake: Rake, field: Field, symbol: int) -> tuple[int, Pointer, Pointer]:
    """The chip of the field at which a symbol's first place begins, and the signs in each place."""
    modulation, hop = field.modulation, 0
    clock = field.clock + symbol * modulation.pulses * modulation.bursts
    signs = at(scalars(rake.signs), clock % rake.period)
    early = at(scalars(rake.signs), (clock - modulation.hop_early) % rake.period)
    for bit in range(modulation.hop_bits):
        hop |= (early[bit] < 0) << bit
    chip = symbol * modulation.symbol_chips + hop * modulation.pulses
    return chip, signs, at(signs, (modulation.bursts - 1) * modulation.pulses)


@inline
def _match_places(
    reader: Resampler, rake: Rake, modulation: Record, step: int, signs: Pointer, later: Pointer
) -> tuple[Vector, Vector, Vector, Vector]:
    """The output and the delay in each of a symbol's two places, the first of which is at `step`.

    Where every step is a point, the pulses of a place can be added up and then raked once.
    """
    pulses, apart, half = modulation.pulses, 2 * modulation.pulse_spacing, modulation.symbol_chips
    if reader.band.is_slice:
        size = rake.shape.size
        a, a_late = match_burst(reader, rake.rows, size, step, signs, pulses, apart)
        b, b_late = match_burst(reader, rake.rows, size, step + half, later, pulses, apart)
        return a, a_late, b, b_late
    g, slopes = complexes(rake.vectors), at(complexes(rake.vectors), rake.vectors.shape[1])
    a = b = a_late = b_late = broadcast(0j)
    for i in range(rake.shape.size):
        point, first, second = step + i * LANES, broadcast(0j), broadcast(0j)
        for pulse in range(pulses):
            first = add_product(first, points_at(reader, point), signs[pulse])
            second = add_product(second, points_at(reader, point + half), later[pulse])
            point += apart
        a, a_late = add_product(a, conj(g[i]), first), add_product(a_late, conj(slopes[i]), first)
        b, b_late = add_product(b, conj(g[i]), second), add_product(b_late, conj(slopes[i]), second)
    return a, a_late, b, b_late


@inline
def _symbol(
    reader: Resampler, rake: Rake, field: Field, symbol: int, first_chip: int, out: Floats
) -> tuple[Vector, Vector]:
    """Returns the output and the delay for the pair of bits that fits best."""
    modulation, (chip, signs, later) = field.modulation, _bursts_of(rake, field, symbol)
    step, amplitudes = 2 * (chip - first_chip), modulation.amplitudes
    a, a_late, b, b_late = _match_places(reader, rake, modulation, step, signs, later)
    a_sum, b_sum, best = reduce_sum(real(a)), reduce_sum(real(b)), 0
    for pair in range(4):
        out[pair] = amplitudes[pair, 0] * a_sum + amplitudes[pair, 1] * b_sum
        best = pair if out[pair] > out[best] else best
    a_size, b_size = amplitudes[best, 0], amplitudes[best, 1]
    return a * a_size + b * b_size, real(a_late) * a_size + real(b_late) * b_size


@helper
def _note_overlaps(rake: Rake, field: Field, symbol: int, level: float, out: Floats) -> None:
    """Fill the columns after the correlations, as `convolutional.decode` takes them."""
    modulation, (chip, signs, later) = field.modulation, _bursts_of(rake, field, symbol)
    pulses, spacing, sizes = modulation.pulses, modulation.pulse_spacing, modulation.amplitudes
    half = modulation.symbol_chips // 2
    if modulation.bursts == 2:  # Then a symbol's own two bursts overlap too.
        both = level * overlap(rake.echoes, signs, later, pulses, spacing, half)
        for pair in range(4):
            out[pair] -= sizes[pair, 0] * sizes[pair, 1] * both
    for age in range(1, len(out) // 16 + 1):
        old_chip, old_signs, old_later = _bursts_of(rake, field, max(0, symbol - age))
        apart, aa, ab, ba, bb = chip - old_chip, 0.0, 0.0, 0.0, 0.0
        if age <= symbol:
            aa = overlap(rake.echoes, old_signs, signs, pulses, spacing, apart)
            ab = overlap(rake.echoes, old_signs, later, pulses, spacing, apart + half)
            ba = overlap(rake.echoes, old_later, signs, pulses, spacing, apart - half)
            bb = overlap(rake.echoes, old_later, later, pulses, spacing, apart)
        for old in range(4):
            on_a = -level * (sizes[old, 0] * aa + sizes[old, 1] * ba)
            on_b = -level * (sizes[old, 0] * ab + sizes[old, 1] * bb)
            for pair in range(4):
                out[16 * age - 12 + 4 * old + pair] = sizes[pair, 0] * on_a + sizes[pair, 1] * on_b


@helper
def _scale(rows: Floats, factor: float) -> None:
    for n in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[n, column] *= factor


@helper
def demodulate(reader: Resampler, track: Record, rake: Rake, field: Field, out: Floats) -> float:
    """Fill out[symbol] with the correlation for each pair of coded bits, and any overlaps.

    Each group of symbols is weighed by its own noise, and its best pairs correct the track. Returns
    their mean amplitude, or 0 early if no signal fits. `reader.levels` tells of the noise.
    """
    modulation, shape, stride = field.modulation, rake.shape, reader.band.stride
    symbol_chips, sent = modulation.symbol_chips, modulation.pulses * modulation.bursts
    each, prior = max(1, GROUP_CHIPS // symbol_chips), shape.variance / LEVEL_VARIANCE
    levels, fitted, weighed = reader.levels, 0.0, 0.0  # Both sums count pulses by their weights.
    levels.hidden = False
    for first in range(0, len(out), each):
        stop, begin = min(len(out), first + each), field.first_step + 2 * first * symbol_chips
        steps, start = 2 * (stop - first) * symbol_chips, begin + shape.first * stride
        advance(track, begin + steps / 2)
        resample(reader, track, start, steps // stride + shape.size * LANES)
        expect_points(reader, track, start + steps, steps // stride)
        rotated, delayed = broadcast(0j), broadcast(0.0)
        for n in range(first, stop):
            match, late = _symbol(reader, rake, field, n, first * symbol_chips, out[n])
            rotated, delayed = rotated + match, delayed + late
        pulses, output = (stop - first) * sent, float(reduce_sum(real(rotated)))
        noisier = noise_factor(reader, max(1, steps // stride), pulses, output / pulses)
        noise = shape.variance * noisier
        fitted, weighed = fitted + output / noisier, weighed + pulses / noisier
        levels.noise_factor = stop * sent / weighed
        levels.hidden |= noisier > 2 and noise / sent > HIDDEN_VARIANCE
        least = ABSENT / (1 + FADING * shape.blur_variance / weighed)
        if weighed >= 128 and fitted / weighed + 2.5 * math.sqrt(shape.variance / weighed) < least:
            return 0.0
        level = min(max((fitted + prior) / (weighed + prior), ABSENT), 4.0)
        if reader.band.is_slice:
            for n in range(first, stop):
                _note_overlaps(rake, field, n, level, out[n])
        if noisier > 1:
            _scale(out[first:stop], 1 / noisier)
        # Wrong decisions and echoes make both noisier than they would be. A collision is left out.
        if output < 2.5 * level * pulses + 5 * math.sqrt((noise + shape.blur_variance) * pulses):
            variance = (2 * noise / level**2 + 0.1 + shape.blur_variance) / pulses + 4e-4
            correct(track.phase, reduce_sum(imag(rotated)) / (level * pulses), variance)
            variance = 2 * shape.delay_variance * noisier / level**2 + 0.3 + shape.blur_variance
            late_points = reduce_sum(delayed) / (level * pulses)
            correct_time(track, late_points, variance / pulses + 1e-3, stride)
    if levels.noise_factor > 1:
        _scale(out, levels.noise_factor)
    return fitted / weighed
