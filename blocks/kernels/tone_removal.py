"""Taking steady tones out of a stream, block by block, in 16-bit integers:

    y[n] = x[n] - sum over tones of a w[n]          w[n] = exp(j 2 pi f n)
    a += STEP <w, y> / M                            over the block's last M samples

So each amplitude follows its tone's drift, and is fitted where the stronger tones are already gone.
A tone's table is short enough to stay in the first cache, and `a` is turned on after each pass.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    Cursor,
    cursor_at,
    cursor_of,
    fetch_ahead,
    load_samples,
    reduce_sum,
    sample_bytes,
    store_cs16,
    store_pairs,
)
from rxpipe.blocks.kernels.toolkit.integer_waves import (
    MOST_AMPLITUDE,
    WAVE_SIZE,
    match_wave,
    subtract_wave,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_norm,
    add_product,
    at,
    broadcast,
    complexes,
    floats,
    imag,
    octets,
    real,
    vectors,
)
from rxpipe.blocks.samples import CF32, CS16, Floats, Record, Records

TAIL = 16
"""So many samples past the block are cleaned too, for sums of neighbours."""
TABLE_SAMPLES = 256
FITTED_SAMPLES, STEP = 1024, 0.5
"""A fit on so many samples leaves a tone 35 dB under the noise. A step of less than 1 keeps tones
that lie too close to be told apart from driving each other."""
NOISE_STEPS = 32
"""Other sample types are scaled to cs16 with so many steps of noise, which leaves 60 dB above
it."""

_TONE = np.dtype([(name, "c16") for name in ("amplitude", "rotated", "table_turn", "block_turn")])
"""`a` at a block's start and at the current table's, and w after one table and after one block."""
_STATE = np.dtype([("count", "i8"), ("scale", "f8")])


class ToneRemover(NamedTuple):
    block_samples: int
    state: Record
    """How many tones there are, and by how much `cleaned` is larger than the kernels' samples."""
    tones: Records
    tables: NDArray[np.int16]
    """(tone, vector, w or -j w, number)"""
    cleaned: Floats
    """The result, as cs16."""


def new_tone_remover(block_samples: int, most_tones: int) -> ToneRemover:
    tables = vectors(most_tones, TABLE_SAMPLES // LANES, 2).view(np.int16)
    cleaned = vectors((block_samples + TAIL) // LANES)
    return ToneRemover(
        block_samples, new_record(_STATE), np.zeros(most_tones, _TONE), tables, cleaned
    )


@inline
def _first_wave(cycles: float, scratch: Pointer) -> tuple[Vector, complex]:
    """w in the first vector, and what turns it on to the next."""
    turn, onward = cmath.exp(2j * math.pi * cycles), 1 + 0j
    for lane in range(LANES):
        scratch[lane], scratch[LANES + lane], onward = onward.real, onward.imag, onward * turn
    return complexes(scratch)[0], onward


@helper
def _fitted(x: Cursor, count: int, cycles: float, scratch: Pointer) -> complex:
    (even, onward), match = _first_wave(-cycles, scratch), broadcast(0j)
    odd, twice = even * onward, onward * onward
    for n in range(0, count, 2 * LANES):
        match += (
            load_samples(x.data, x.kind, n) * even + load_samples(x.data, x.kind, n + LANES) * odd
        )
        even, odd = even * twice, odd * twice
    return complex(reduce_sum(real(match)), reduce_sum(imag(match))) * (float(x.gain) / count)


@helper
def tone_amplitude(remover: ToneRemover, x: Cursor, cycles: float) -> complex:
    """The amplitude at its start of a tone in the block at `x`. It spoils `cleaned`."""
    return _fitted(x, remover.block_samples, cycles, floats(remover.cleaned))


@helper
def subtract_fitted_tone(pairs: Pointer, count: int, cycles: float, scratch: Pointer) -> None:
    """Take a tone out of a block of floats by itself, for a reader that goes back and forth."""
    amplitude = _fitted(cursor_of(pairs), count, cycles, scratch)
    wave, onward = _first_wave(cycles, scratch)
    even, odd, twice = wave * amplitude, wave * (amplitude * onward), onward * onward
    for n in range(0, count, 2 * LANES):
        store_pairs(pairs, 2 * n, load_samples(octets(pairs), CF32, n) - even)
        store_pairs(pairs, 2 * (n + LANES), load_samples(octets(pairs), CF32, n + LANES) - odd)
        even, odd = even * twice, odd * twice


@helper
def begin_tones(remover: ToneRemover, kind: int, noise: float, power: float) -> None:
    """Forget all tones. The samples to come have so much `noise`, and `power` with their tones."""
    scale = min(
        NOISE_STEPS / math.sqrt(noise + 1e-30), MOST_AMPLITUDE / 2 / math.sqrt(power + 1e-30)
    )
    remover.state.count, remover.state.scale = 0, 1.0 if kind == CS16 else scale


@helper
def add_tone(remover: ToneRemover, cycles: float, first_block: Cursor) -> None:
    """`cycles` is its frequency, in cycles a sample."""
    tone, table = remover.tones[remover.state.count], remover.tables[remover.state.count]
    amplitude = tone_amplitude(remover, first_block, cycles) * remover.state.scale
    tone.amplitude = amplitude if abs(amplitude) < MOST_AMPLITUDE else 0j
    tone.table_turn = cmath.exp(2j * math.pi * cycles * TABLE_SAMPLES)
    tone.block_turn = cmath.exp(2j * math.pi * cycles * remover.block_samples)
    wave, turn = WAVE_SIZE + 0j, cmath.exp(2j * math.pi * cycles)
    for n in range(TABLE_SAMPLES):
        vector, place, cosine, sine = (
            n // LANES,
            2 * (n % LANES),
            round(wave.real),
            round(wave.imag),
        )
        table[vector, 0, place], table[vector, 0, place + 1] = cosine, sine
        table[vector, 1, place], table[vector, 1, place + 1] = sine, -cosine
        wave *= turn
    remover.state.count += 1


@inline
def _convert(x: Cursor, scale: float, count: int, out: Pointer) -> float:
    """Store samples as cs16. Returns their energy, which shows any that are not finite."""
    energy = broadcast(0.0)
    for n in range(0, count, LANES):
        value = load_samples(x.data, x.kind, n) * x.gain
        energy = add_norm(energy, value)
        store_cs16(out, n, value * scale)
    return float(reduce_sum(energy))


@inline
def _left_of_tone(remover: ToneRemover, index: int) -> complex:
    """What is left of a tone near the end of `cleaned`, as an amplitude at the block's start."""
    tone, table, size = remover.tones[index], octets(remover.tables[index]), remover.block_samples
    first = max(0, size - FITTED_SAMPLES) // TABLE_SAMPLES * TABLE_SAMPLES
    match, back = broadcast(0j), 1 + 0j
    for start in range(0, size, TABLE_SAMPLES):
        if start >= first:
            part, samples = broadcast(0j), at(octets(remover.cleaned), 4 * start)
            for vector in range(min(TABLE_SAMPLES, size - start) // LANES):
                part += match_wave(samples, table, vector)
            match = add_product(match, part, back)
        back *= tone.table_turn.conjugate()
    left = complex(reduce_sum(real(match)), reduce_sum(imag(match)))
    return left * (1 / (WAVE_SIZE * (size - first)))


@helper
def remove_tones(remover: ToneRemover, x: Cursor) -> float:
    """Fill `cleaned` from the next block, at `x`. Returns the tones' power, or NaN for bad
    samples."""
    tones, scale, size = remover.tones, remover.state.scale, remover.block_samples + TAIL
    energy = power = 0.0
    for index in range(remover.state.count):
        tones[index].rotated = tones[index].amplitude
    for start in range(0, size, TABLE_SAMPLES):
        count, part = min(TABLE_SAMPLES, size - start), cursor_at(x, start)
        source, target = part.data, at(octets(remover.cleaned), 4 * start)
        for byte in range(0, count * sample_bytes(x.kind), 64):
            fetch_ahead(source, AHEAD_BYTES + byte)
        if x.kind != CS16:
            energy, source = energy + _convert(part, scale, count, target), target
        for index in range(remover.state.count):
            tone, table = tones[index], octets(remover.tables[index])
            re, im = round(2 * tone.rotated.real), round(2 * tone.rotated.imag)
            for vector in range(count // LANES):
                subtract_wave(source, target, table, vector, re, im)
            source, tone.rotated = target, tone.rotated * tone.table_turn
    for index in range(remover.state.count):
        tone = tones[index]
        power += tone.amplitude.real**2 + tone.amplitude.imag**2
        amplitude = tone.amplitude + STEP * _left_of_tone(remover, index)
        excess = max(1.0, (amplitude.real**2 + amplitude.imag**2) / MOST_AMPLITUDE**2)
        tone.amplitude = amplitude * tone.block_turn * (1 / excess)
    return power / scale**2 if energy < 1e30 else np.nan


@inline
def cleaned_samples(remover: ToneRemover) -> Cursor:
    return Cursor(octets(remover.cleaned), CS16, np.float32(1))
