"""Taking steady tones out of a block of M samples, one after another:

    x -= w <w, x> / M          w[n] = exp(j 2 pi f n)

Fitting each block by itself also removes a tone's beat with the noise, and needs no phase.
"""

import cmath
import math
from typing import NamedTuple

from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, load_samples, reduce_sum, store_pairs
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_product,
    at,
    broadcast,
    complexes,
    conj,
    floats,
    imag,
    real,
    vectors,
)
from rxpipe.blocks.samples import Floats

TAIL = 16
"""Samples past the block that are cleaned too, for sums of neighbours."""


class ToneRemover(NamedTuple):
    waves: Floats
    """(tone, vector)"""
    rest: Floats
    """What the tones so far have left."""
    cleaned: Floats
    """The result, as pairs of floats."""


def new_tone_remover(block_samples: int, most_tones: int) -> ToneRemover:
    count = (block_samples + TAIL) // LANES
    return ToneRemover(vectors(most_tones, count, 2), vectors(count, 2), vectors(count, 2))


@inline
def _wave(remover: ToneRemover, tone: int) -> Pointer:
    return at(complexes(remover.waves), tone * len(remover.rest))


@helper
def tabulate_tone(remover: ToneRemover, tone: int, cycles: float) -> None:
    """`cycles` is its frequency, in cycles a sample."""
    wave, turn, row = 1 + 0j, cmath.exp(2j * math.pi * cycles), _wave(remover, tone)
    for lane in range(LANES):
        floats(row)[lane], floats(row)[LANES + lane], wave = wave.real, wave.imag, wave * turn
    phase = wave
    for i in range(1, len(remover.rest)):
        row[i], phase = row[0] * phase, phase * wave


@helper
def tone_amplitude(remover: ToneRemover, tone: int, x: Cursor) -> complex:
    """The complex amplitude of one tone in the block at `x`."""
    wave, match, count = _wave(remover, tone), broadcast(0j), len(remover.rest) - TAIL // LANES
    for i in range(count):
        match = add_product(match, load_samples(x.data, x.kind, i * LANES) * x.gain, conj(wave[i]))
    return complex(reduce_sum(real(match)), reduce_sum(imag(match))) * (1 / (count * LANES))


@helper
def block_mean(remover: ToneRemover, x: Cursor) -> complex:
    summed, count = broadcast(0j), len(remover.rest) - TAIL // LANES
    for i in range(count):
        summed += load_samples(x.data, x.kind, i * LANES) * x.gain
    return complex(reduce_sum(real(summed)), reduce_sum(imag(summed))) * (1 / (count * LANES))


@helper
def remove_tones(remover: ToneRemover, tones: int, x: Cursor) -> float:
    """Fill `cleaned` from the block at `x`. Returns the energy that was taken out."""
    rest, count = complexes(remover.rest), len(remover.rest)
    fitted, removed = count - TAIL // LANES, 0.0
    for i in range(count):
        rest[i] = load_samples(x.data, x.kind, i * LANES) * x.gain
    for tone in range(tones):
        wave, even, odd = _wave(remover, tone), broadcast(0j), broadcast(0j)
        for i in range(0, fitted, 2):
            even = add_product(even, rest[i], conj(wave[i]))
            odd = add_product(odd, rest[i + 1], conj(wave[i + 1]))
        size = complex(reduce_sum(real(even + odd)), reduce_sum(imag(even + odd))) * (
            -1 / (fitted * LANES)
        )
        removed += (size.real**2 + size.imag**2) * fitted * LANES
        if tone + 1 < tones:
            for i in range(count):
                rest[i] = add_product(rest[i], wave[i], size)
        else:
            for i in range(count):
                value = add_product(rest[i], wave[i], size)
                store_pairs(floats(remover.cleaned), 2 * i * LANES, value)
    return removed
