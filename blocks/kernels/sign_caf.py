"""One pass over the samples: each block's energy, and the CAF of their signs at cycle 0.

    s[n] = sign(x[n] + ... + x[n + m - 1])          C(L) = 1/2 sum over a span of s[n] s*[n - L]

A span is one block or two. The signs of I and Q are a bit each, and P is whether they differ.
Turned by 45 degrees, a product of two signs is again one bit for each part. With ' for n - L,

    v = Q ^ Q' ^ (P & ~P')  is set where Re - Im is negative,
    u = Q ^ Q' ^ (P' & ~P)  and this where Re + Im is,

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
    load_signs,
    load_words,
    read_group,
    store_words,
    word_sum,
)
from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    Cursor,
    fetch_ahead,
    reduce_sum,
    sample_bytes,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    at,
    broadcast,
    octets,
    reals,
    scalars,
    vectors,
)
from rxpipe.blocks.samples import CF32, CS8, CS16, CU8, Floats, Records

RUN = 512
"""A block's roughness comes from the energies of runs of so many samples."""
BYTE_SAMPLES, WORD_SAMPLES = 4, 32
STEP_WORDS, FETCHES = 4 * WORDS, 3 * WORDS // 4
"""How many are counted in one step, and how many cache lines are asked for meanwhile."""
FETCHED_SHARE = 0.55
"""This share of a span is fetched while the one before is counted. The rest comes as it is read, to
spread the load."""
LEAD_BYTES = AHEAD_BYTES // 2
"""The least that fetching is ahead of reading."""
_I_BITS = 0x5555555555555555
_LAG = np.dtype(
    [
        ("delay", "i8"),
        ("reach", "i8"),  # The lag and the delay.
        ("column", "i8"),  # Its place in a row of sums.
        ("spans_back", "i8"),  # A product belongs halfway between its two samples.
    ]
)
Words = NDArray[np.int64]


class SignCaf(NamedTuple):
    block_samples: int
    span_blocks: int
    half_words: int
    """Half a span has so many words."""
    summed: int
    """m"""
    lags: Records
    first_mask: Words
    """Which bits of the first step are the span's own. The last step ends with it."""
    signs: Words
    """The signs of the latest span follow those of the second half of the one before."""
    lead_words: int
    steps: int
    """A span is counted in so many steps."""
    planes: Words
    """(2, word): Q and P of the latest span, after `lead_words` for the lags to reach into."""
    delayed: Words
    """The same planes, delayed, from the first step on."""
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
    table = sorted(
        (-lag % BYTE_SAMPLES, lag + -lag % BYTE_SAMPLES, column, round(lag / size / 2))
        for column, lag in lags.items()
    )
    half = size // (2 * WORD_SAMPLES)
    steps, spare = -(-half // STEP_WORDS), -half % STEP_WORDS
    lead = (max(*lags.values(), size // 2) // (WORD_SAMPLES * WORDS) + 6) * WORDS - half % WORDS
    return SignCaf(
        block_samples,
        span_blocks,
        half,
        summed,
        np.array(table, _LAG),
        -1 * (np.arange(STEP_WORDS) >= spare),
        _words(1, 3 * half + WORDS)[0],
        lead,
        steps,
        _words(2, lead + 2 * half + WORDS),
        _words(2, lead + 2 * half + WORDS),
        vectors(spans, 2, width // LANES).reshape(spans, 2, width),
    )


@inline
def _read(
    caf: SignCaf, block: int, x: Cursor, kind: int, size: int, dc: complex, summed: int
) -> tuple[float, float]:
    energy = changes = previous = 0.0
    place = caf.half_words + block % caf.span_blocks * (caf.block_samples // WORD_SAMPLES)
    signs, each, run = octets(at(scalars(caf.signs), place)), sample_bytes(kind), broadcast(0.0)
    lead = LEAD_BYTES if size == caf.block_samples else caf.block_samples * each
    to_come = (caf.span_blocks - block % caf.span_blocks) * size * each * (summed > 0)
    fetched, group = LEAD_BYTES + int(FETCHED_SHARE * to_come), 0
    while group < size:
        ahead = max(lead, fetched)
        for byte in range(0, GROUP_SAMPLES * each, 64):
            fetch_ahead(x.data, group * each + byte + ahead)
        run += read_group(x, kind, group, dc, summed, at(signs, group >> 2))
        group, fetched = group + GROUP_SAMPLES, fetched - int(FETCHED_SHARE * GROUP_SAMPLES * each)
        if group % RUN == 0:
            part, run = float(reduce_sum(run)), broadcast(0.0)
            changes += (part - previous) ** 2 if group > RUN else 0.0
            energy, previous = energy + part, part
    energy += reduce_sum(run)
    return energy, math.sqrt(changes * size / RUN) / (energy + 1e-30)


@helper
def read_block(
    caf: SignCaf, block: int, x: Cursor, size: int, dc: complex, keep: bool
) -> tuple[float, float]:
    """The energy of the first `size` samples at `x`, less `dc`, and their roughness.

    That is the RMS change from run to run, over the mean. With `keep`, their signs are stored.
    """
    summed = caf.summed * keep
    if x.kind == CS16 and summed == 2:  # Each case is compiled without the others' branches.
        if dc == 0:
            return _read(caf, block, x, CS16, size, 0j, 2)
        return _read(caf, block, x, CS16, size, dc, 2)
    if x.kind == CS16:
        return _read(caf, block, x, CS16, size, dc, summed)
    if x.kind == CF32:
        return _read(caf, block, x, CF32, size, dc, summed)
    if x.kind == CS8:
        return _read(caf, block, x, CS8, size, dc, summed)
    return _read(caf, block, x, CU8, size, dc, summed)


@inline
def _extend_planes(caf: SignCaf, kind: int) -> None:
    """Move on by a span, whose signs complete the planes up to its middle."""
    half, signs, q = caf.half_words, scalars(caf.signs), scalars(caf.planes)
    p, new = at(q, caf.planes.shape[1]), caf.lead_words - half
    for i in range(0, new, WORDS):
        store_words(q, i, load_words(q, i + 2 * half))
        store_words(p, i, load_words(p, i + 2 * half))
    for i in range(0, 2 * half, WORDS):
        current, later = load_signs(signs, i, kind), load_signs(signs, i + half, kind)
        store_words(q, new + i, current >> 1 & _I_BITS | later & ~_I_BITS)
        store_words(
            p, new + i, (current ^ current >> 1) & _I_BITS | (later ^ later << 1) & ~_I_BITS
        )
    for i in range(0, half, WORDS):
        store_words(signs, i, load_words(signs, i + 2 * half))


@inline
def _delayed(plane: Pointer, i: int, delay: int) -> Any:
    return load_words(plane, i) << 2 * delay | load_words(octets(plane), 8 * i - 1) >> 8 - 2 * delay


@inline
def _bits(current: Pointer, earlier: Pointer, plane_bytes: int, vector: int) -> tuple[Any, Any]:
    """u and v"""
    byte = 8 * WORDS * vector
    q = load_words(current, byte) ^ load_words(earlier, byte)
    p, earlier_p = load_words(current, byte + plane_bytes), load_words(earlier, byte + plane_bytes)
    return q ^ earlier_p & (p ^ -1), q ^ p & (earlier_p ^ -1)


@inline
def _full_adder(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """Bit by bit, the low and the high digit of their sum."""
    odd = a ^ c
    return odd ^ b, a & c | odd & b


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
def _count(caf: SignCaf, current: Pointer, earlier: Pointer, upcoming: Pointer, pace: int) -> int:
    """The count of u, and of v times 2^32. Harley and Seal's adders count one vector in four."""
    plane, mask = 8 * caf.planes.shape[1], scalars(caf.first_mask)
    a, b = _bits(current, earlier, plane, 0), _bits(current, earlier, plane, 1)
    c, d = _bits(current, earlier, plane, 2), _bits(current, earlier, plane, 3)
    k, m = load_words(mask, 0), load_words(mask, WORDS)
    n, o = load_words(mask, 2 * WORDS), load_words(mask, 3 * WORDS)
    zero = k & 0, k & 0, k & 0
    u = _add_four(zero, a[0] & k, b[0] & m, c[0] & n, d[0] & o)
    v = _add_four(zero, a[1] & k, b[1] & m, c[1] & n, d[1] & o)
    for _ in range(caf.steps - 1):
        current, earlier = at(current, 8 * STEP_WORDS), at(earlier, 8 * STEP_WORDS)
        for _ in range(FETCHES):
            fetch_ahead(upcoming, 0)
            upcoming = at(upcoming, pace)
        a, b = _bits(current, earlier, plane, 0), _bits(current, earlier, plane, 1)
        c, d = _bits(current, earlier, plane, 2), _bits(current, earlier, plane, 3)
        u, v = _add_four(u, a[0], b[0], c[0], d[0]), _add_four(v, a[1], b[1], c[1], d[1])
    return int(word_sum(_count_of(u) | _count_of(v) << 32))


@inline
def _delay(caf: SignCaf, q: Pointer, delay: int) -> None:
    out, p = scalars(caf.delayed), caf.planes.shape[1]
    for i in range(0, caf.steps * STEP_WORDS, WORDS):
        store_words(out, i, _delayed(q, i, delay))
        store_words(out, p + i, _delayed(q, p + i, delay))


@helper
def count_lags(caf: SignCaf, span: int, upcoming: Cursor, kind: int) -> None:
    """Add a span that was just read, as samples of this `kind`, to `sums`.

    Meanwhile most of the `upcoming` one is fetched.
    """
    size, width = caf.block_samples * caf.span_blocks, caf.sums.shape[2]
    row = at(scalars(caf.sums), 2 * span * width)
    for i in range(2 * width // LANES):
        reals(row)[i] = broadcast(0.0)
    _extend_planes(caf, kind)
    q = at(scalars(caf.planes), caf.lead_words + caf.half_words - caf.steps * STEP_WORDS)
    share = int(FETCHED_SHARE * size * sample_bytes(upcoming.kind) / len(caf.lags))
    pace, delay, reach, counts = share // max(1, FETCHES * (caf.steps - 1)), 0, -1, 0
    for n in range(len(caf.lags)):
        lag = caf.lags[n]
        if lag.delay != delay:
            _delay(caf, q, lag.delay)
        if lag.delay != delay or lag.reach != reach:  # Two families may share a lag.
            delay, reach = lag.delay, lag.reach
            current, earlier = (
                octets(caf.delayed) if delay else octets(q),
                at(octets(q), -(reach >> 2)),
            )
            counts = _count(caf, current, earlier, at(upcoming.data, LEAD_BYTES + n * share), pace)
        if reach <= span * size:
            u, v, place = counts & 0xFFFFFFFF, counts >> 32, lag.column - 2 * lag.spans_back * width
            row[place], row[place + width] = size - u - v, v - u
