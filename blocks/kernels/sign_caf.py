"""One pass over the samples: each block's energy, and the CAF of their signs at cycle 0.

    s[n] = sign(x[n] + ... + x[n + m - 1])          C(L) = 1/2 sum over a span of s[n] s*[n - L]

A span is one block or two. The signs of I and Q are a bit each, and P is whether they differ.
Turned by 45 degrees, a product of two signs is again one bit for each part. With ' for n - L,

    v = I ^ Q' ^ (P & P')  is set where Re - Im is negative,
    u = v ^ P ^ P'         and this where Re + Im is,

so C takes two counts of bits. Each sample shares its two bits of a *plane*, of Q or of P, with the
sample half a span later. A plane can be read from any byte, which is every fourth sample. To reach
the other lags, s[n] is delayed by up to three samples too.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.bits import (
    GROUP_SAMPLES,
    WORDS,
    count_bits,
    load_words,
    read_group,
    store_words,
    word_sums,
)
from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    Cursor,
    fetch_ahead,
    sample_bytes,
    total,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    at,
    octets,
    reals,
    scalars,
    spread,
    vectors,
)
from rxpipe.blocks.samples import CF32, CS8, CS16, CU8, Floats, Records

RUN = 512
"""Samples, whose energies give a block's roughness."""
BYTE_SAMPLES, WORD_SAMPLES = 4, 32
LAGS_AT_ONCE = 4 if WORDS == 8 else 1
"""Processors with shorter vectors have too few registers for more, and count bits slowly."""
_I_BITS = 0x5555555555555555
_LAG = np.dtype(
    [
        ("reach", "i8"),  # The lag and the delay.
        ("delay", "i8"),
        ("column", "i8"),  # Its place in a row of sums.
        ("spans_back", "i8"),  # A product belongs halfway between its two samples.
    ]
)
Words = NDArray[np.int64]


class SignCaf(NamedTuple):
    block_samples: int
    span_blocks: int
    half_words: int
    """In half a span."""
    summed: int
    """m"""
    lags: Records
    """(group, LAGS_AT_ONCE). The lags of a group need the same delay."""
    last_mask: Words
    """Which bits of the last vector of half a span are its own."""
    signs: Words
    """Of the latest span, after the second half of the one before."""
    lead_words: int
    planes: Words
    """(2, word): Q and P of the latest span, after `lead_words` for the lags to reach into."""
    delayed: Words
    """(2, word): its I and P, delayed."""
    sums: Floats
    """(span, 2, column): the real and the imaginary parts of C."""


def _words(rows: int, count: int) -> Words:
    """Zeros, in whole vectors that each start on a cache line."""
    words = vectors(rows, -(-count // WORDS) * 2 * WORDS // LANES).reshape(rows, -1).view(np.int64)
    words.fill(0)
    return words


def new_sign_caf(
    block_samples: int, span_blocks: int, spans: int, summed: int, lags: dict[int, int], width: int
) -> SignCaf:
    """`lags` are by their column, of so many."""
    size = block_samples * span_blocks
    table = []
    for delay in range(BYTE_SAMPLES):
        own = [(lag + delay, delay, column, round(lag / size / 2)) for column, lag in lags.items()]
        own = [each for each in own if each[0] % BYTE_SAMPLES == 0]
        table += own + own[-1:] * (-len(own) % LAGS_AT_ONCE)  # Counting a lag again does no harm.
    half = size // (2 * WORD_SAMPLES)
    lead = (max(*lags.values(), size // 2) // (WORD_SAMPLES * WORDS) + 2) * WORDS
    return SignCaf(
        block_samples,
        span_blocks,
        half,
        summed,
        np.array(table, _LAG).reshape(-1, LAGS_AT_ONCE),
        -1 * (np.arange(WORDS) <= (half - 1) % WORDS),
        _words(1, 3 * half + WORDS)[0],
        lead,
        _words(2, lead + 2 * half + WORDS),
        _words(2, half),
        vectors(spans, 2, width // LANES).reshape(spans, 2, width),
    )


@inline
def _read_run(
    x: Cursor, kind: int, run: range, dc: complex, summed: int, ahead: int, signs: Pointer
) -> float:
    energy = spread(0.0)
    for group in run:
        for byte in range(0, GROUP_SAMPLES * sample_bytes(kind), 64):
            fetch_ahead(x.data, group * sample_bytes(kind) + byte + ahead)
        energy += read_group(x, kind, group, dc, summed, at(signs, group >> 2))
    return float(total(energy))


@helper
def read_block(
    caf: SignCaf, block: int, x: Cursor, size: int, dc: complex, keep: bool
) -> tuple[float, float]:
    """The energy of the first `size` samples at `x`, less `dc`, and their roughness.

    That is the RMS change from run to run, over the mean. With `keep`, their signs are stored.
    """
    energy = changes = previous = 0.0
    place = caf.half_words + block % caf.span_blocks * (caf.block_samples // WORD_SAMPLES)
    signs, summed = octets(at(scalars(caf.signs), place)), caf.summed * keep
    ahead = AHEAD_BYTES if size == caf.block_samples else caf.block_samples * sample_bytes(x.kind)
    for first in range(0, size, RUN):
        run = range(first, min(size, first + RUN), GROUP_SAMPLES)
        if x.kind == CS16 and summed == 2:  # Each case is compiled without the others' branches.
            part = _read_run(x, CS16, run, dc, 2, ahead, signs)
        elif x.kind == CS16:
            part = _read_run(x, CS16, run, dc, summed, ahead, signs)
        elif x.kind == CF32:
            part = _read_run(x, CF32, run, dc, summed, ahead, signs)
        elif x.kind == CS8:
            part = _read_run(x, CS8, run, dc, summed, ahead, signs)
        else:
            part = _read_run(x, CU8, run, dc, summed, ahead, signs)
        if 0 < first <= size - RUN:
            changes += (part - previous) ** 2
        energy, previous = energy + part, part
    return energy, math.sqrt(changes * size / RUN) / (energy + 1e-30)


@inline
def _extend_planes(caf: SignCaf) -> None:
    """Move on by a span, whose signs complete the planes up to its middle."""
    half, signs, q = caf.half_words, scalars(caf.signs), scalars(caf.planes)
    p, new = at(q, caf.planes.shape[1]), caf.lead_words - half
    for i in range(0, new, WORDS):
        store_words(q, i, load_words(q, i + 2 * half))
        store_words(p, i, load_words(p, i + 2 * half))
    for i in range(0, 2 * half, WORDS):
        own, later = load_words(signs, i), load_words(signs, i + half)
        store_words(q, new + i, own >> 1 & _I_BITS | later & ~_I_BITS)
        store_words(p, new + i, (own ^ own >> 1) & _I_BITS | (later ^ later << 1) & ~_I_BITS)
    for i in range(0, half, WORDS):
        store_words(signs, i, load_words(signs, i + 2 * half))


@inline
def _delayed(plane: Pointer, i: int, delay: int) -> Any:
    return load_words(plane, i) << 2 * delay | load_words(plane, i - 1) >> 63 - 2 * delay >> 1


@inline
def _bits(own_i: Any, own_p: Any, earlier: Pointer, byte: int, plane_bytes: int) -> tuple[Any, Any]:
    """u and v"""
    q, p = load_words(earlier, byte), load_words(earlier, byte + plane_bytes)
    v = own_i ^ q ^ own_p & p
    return v ^ own_p ^ p, v


@inline
def _first_counts(
    own_i: Any, own_p: Any, earlier: Pointer, plane: int, mask: Any
) -> tuple[Any, Any]:
    u, v = _bits(own_i, own_p, earlier, 0, plane)
    return count_bits(u & mask), count_bits(v & mask)


@inline
def _add_counts(counts: Any, bits: Any) -> tuple[Any, Any]:
    return counts[0] + count_bits(bits[0]), counts[1] + count_bits(bits[1])


@inline
def _packed(counts: Any) -> Any:
    return counts[0] | counts[1] << 32


@inline
def _count_four(caf: SignCaf, lags: Records, upcoming: Pointer, fetched: int) -> Any:
    """For each of four lags, the count of u in the low half of a word and of v in the high half."""
    own, row, plane = octets(caf.delayed), 8 * caf.delayed.shape[1], 8 * caf.planes.shape[1]
    last, mask = row - 8 * WORDS, load_words(scalars(caf.last_mask), 0)
    now = at(octets(caf.planes), 8 * caf.lead_words + last)
    e0, e1 = at(now, -(lags[0].reach >> 2)), at(now, -(lags[1].reach >> 2))
    e2, e3 = at(now, -(lags[2].reach >> 2)), at(now, -(lags[3].reach >> 2))
    i, p, pace = load_words(own, last), load_words(own, row + last), fetched * 8 * WORDS // row
    a, b = _first_counts(i, p, e0, plane, mask), _first_counts(i, p, e1, plane, mask)
    c, d = _first_counts(i, p, e2, plane, mask), _first_counts(i, p, e3, plane, mask)
    for byte in range(-last, 0, 8 * WORDS):
        fetch_ahead(upcoming, 0)
        fetch_ahead(upcoming, pace >> 1)
        i, p, upcoming = (
            load_words(own, last + byte),
            load_words(own, row + last + byte),
            at(upcoming, pace),
        )
        a, b = (
            _add_counts(a, _bits(i, p, e0, byte, plane)),
            _add_counts(b, _bits(i, p, e1, byte, plane)),
        )
        c, d = (
            _add_counts(c, _bits(i, p, e2, byte, plane)),
            _add_counts(d, _bits(i, p, e3, byte, plane)),
        )
    return word_sums(_packed(a), _packed(b), _packed(c), _packed(d))


@inline
def _full_adder(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """Bit by bit, the low and the high digit of their sum."""
    odd = a ^ b
    return odd ^ c, a & b | odd & c


@inline
def _add_four(digits: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any]:
    """`digits` are the bits that stand for one, those for two, and the count of fours."""
    ones, first = _full_adder(a, b, digits[0])
    ones, second = _full_adder(c, d, ones)
    twos, carry = _full_adder(first, second, digits[1])
    return ones, twos, digits[2] + count_bits(carry)


@inline
def _count_of(digits: Any) -> Any:
    return count_bits(digits[0]) + (count_bits(digits[1]) << 1) + (digits[2] << 2)


@inline
def _bits_at(own: Pointer, row: int, earlier: Pointer, plane: int, byte: int) -> tuple[Any, Any]:
    return _bits(load_words(own, byte), load_words(own, row + byte), earlier, byte, plane)


@inline
def _count_one(caf: SignCaf, lags: Records, upcoming: Pointer, fetched: int) -> Any:
    """The same for one lag, by Harley and Seal's adders, which count only one vector in four."""
    own, row, plane = octets(caf.delayed), 8 * caf.delayed.shape[1], 8 * caf.planes.shape[1]
    earlier, size = at(octets(caf.planes), 8 * caf.lead_words - (lags[0].reach >> 2)), 8 * WORDS
    last, mask = row - size, load_words(scalars(caf.last_mask), 0)
    a, zero, steps = _bits_at(own, row, earlier, plane, last), mask ^ mask, last // (4 * size)
    u, v, pace = (a[0] & mask, zero, zero), (a[1] & mask, zero, zero), fetched // (3 * steps + 1)
    for byte in range(0, 4 * size * steps, 4 * size):
        for _ in range(3):
            fetch_ahead(upcoming, 0)
            upcoming = at(upcoming, pace)
        a = _bits_at(own, row, earlier, plane, byte)
        b = _bits_at(own, row, earlier, plane, byte + size)
        c = _bits_at(own, row, earlier, plane, byte + 2 * size)
        d = _bits_at(own, row, earlier, plane, byte + 3 * size)
        u, v = _add_four(u, a[0], b[0], c[0], d[0]), _add_four(v, a[1], b[1], c[1], d[1])
    counts = _count_of(u), _count_of(v)
    for byte in range(4 * size * steps, last, size):
        counts = _add_counts(counts, _bits_at(own, row, earlier, plane, byte))
    return word_sums(_packed(counts), zero, zero, zero)


_count_group = _count_four if LAGS_AT_ONCE == 4 else _count_one


@helper
def count_lags(caf: SignCaf, span: int, upcoming: Cursor) -> None:
    """Add a span that was just read to `sums`. Meanwhile the `upcoming` one is fetched."""
    size, width, delay = caf.block_samples * caf.span_blocks, caf.sums.shape[2], -1
    row, q = at(scalars(caf.sums), 2 * span * width), at(scalars(caf.planes), caf.lead_words)
    for i in range(2 * width // LANES):
        reals(row)[i] = spread(0.0)
    _extend_planes(caf)
    share, words = size * sample_bytes(upcoming.kind) // len(caf.lags), caf.delayed.shape[1]
    for group in range(len(caf.lags)):
        lags = caf.lags[group]
        if lags[0].delay != delay:
            delay = lags[0].delay
            for i in range(0, words, WORDS):
                p = _delayed(at(q, caf.planes.shape[1]), i, delay)
                store_words(scalars(caf.delayed), i, _delayed(q, i, delay) ^ p)
                store_words(scalars(caf.delayed), words + i, p)
        counts = _count_group(caf, lags, at(upcoming.data, group * share), share)
        for n in range(LAGS_AT_ONCE):
            if lags[n].reach <= span * size:
                u, v = counts[n] & 0xFFFFFFFF, counts[n] >> 32
                place = lags[n].column - 2 * lags[n].spans_back * width
                row[place], row[place + width] = size - u - v, v - u
