"""One pass over a block of samples: its energy, and the CAF of its signs at cycle 0.

    s[n] = sign(x[n] + ... + x[n + m - 1])          C(L) = 1/2 sum over the block of s[n] s*[n - L]

The signs of I and Q are a bit each, so each part of C is a count of bits that differ. A run of
bits can start at any byte, which is every fourth sample. To reach the other lags, s[n] is delayed
by up to three samples too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.bits import (
    COUNT_BYTES,
    GROUP_SAMPLES,
    count_differences,
    store_signs,
)
from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    Cursor,
    fetch_ahead,
    load_norms,
    sample_bytes,
    total,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    at,
    octets,
    scalars,
    spread,
    vectors,
)
from rxpipe.blocks.samples import CF32, CS16, Floats, Indices

RUN = 512
"""Samples, whose energies give a block's roughness."""
BYTE_SAMPLES, WORD_SAMPLES = 4, 32
_Q_BITS, _I_BITS = np.uint64(0xAAAAAAAAAAAAAAAA), np.uint64(0x5555555555555555)


class SignCaf(NamedTuple):
    block_samples: int
    summed: int
    """m"""
    lags: Indices
    columns: Indices
    """Where each lag goes in a row of `sums`."""
    delays: Indices
    """In blocks. A product belongs halfway between its two samples."""
    last_mask: NDArray[np.uint64]
    """Which bits of a block's last COUNT_BYTES are its own."""
    signs: NDArray[np.uint64]
    """Of all blocks, after COUNT_BYTES of zeros."""
    delayed: NDArray[np.uint64]
    """(delay, 2, word): the latest block's signs as they are, and turned by -90 degrees."""
    sums: Floats
    """(block, 2, column): the real and the imaginary parts of C."""


def _words(*shape: int) -> NDArray[np.uint64]:
    """Zeros that start on a cache line."""
    words = vectors(-(-2 * math.prod(shape) // LANES)).ravel().view(np.uint64)[: math.prod(shape)]
    words.fill(0)
    return words.reshape(shape)


def new_sign_caf(
    block_samples: int, blocks: int, summed: int, lags: Indices, columns: Indices, width: int
) -> SignCaf:
    own, each = block_samples // WORD_SAMPLES, COUNT_BYTES // 8
    return SignCaf(
        block_samples,
        summed,
        lags,
        columns,
        np.rint(lags / (2 * block_samples)).astype(np.int64),
        np.where(np.arange(each) <= (own - 1) % each, ~np.uint64(0), np.uint64(0)),
        _words(blocks * own + 2 * each),
        _words(BYTE_SAMPLES, 2, own + -own % each),
        vectors(blocks, 2, width // LANES).reshape(blocks, 2, width),
    )


@inline
def _signs_of(caf: SignCaf, block: int) -> Pointer:
    return at(scalars(caf.signs), COUNT_BYTES // 8 + block * (caf.block_samples // WORD_SAMPLES))


@inline
def _read_run(x: Cursor, kind: int, run: range, summed: int, ahead: int, signs: Pointer) -> float:
    even = odd = spread(0.0)
    for group in run:
        for byte in range(0, GROUP_SAMPLES * sample_bytes(kind), 64):
            fetch_ahead(x.data, group * sample_bytes(kind) + byte + ahead)
        for n in range(0, GROUP_SAMPLES, 2 * LANES):
            even += load_norms(x.data, kind, group + n, x.gain)
            odd += load_norms(x.data, kind, group + n + LANES, x.gain)
        if summed:
            store_signs(x.data, kind, group, summed, at(signs, group >> 2))
    return float(total(even + odd))


@helper
def read_block(caf: SignCaf, block: int, x: Cursor, size: int, keep: bool) -> tuple[float, float]:
    """The energy of the first `size` samples at `x`, and the RMS change from run to run over it.

    With `keep`, their signs are stored for `count_lags`.
    """
    energy = changes = previous = 0.0
    signs, summed = octets(_signs_of(caf, block)), caf.summed * keep
    ahead = AHEAD_BYTES if size == caf.block_samples else caf.block_samples * sample_bytes(x.kind)
    for first in range(0, size, RUN):
        run = range(first, min(size, first + RUN), GROUP_SAMPLES)
        if x.kind == CS16 and summed == 2:  # The usual cases, compiled without their branches.
            part = _read_run(x, CS16, run, 2, ahead, signs)
        elif x.kind == CF32 and summed == 2:
            part = _read_run(x, CF32, run, 2, ahead, signs)
        else:
            part = _read_run(x, x.kind, run, summed, ahead, signs)
        if 0 < first <= size - RUN:
            changes += (part - previous) ** 2
        energy, previous = energy + part, part
    return energy, math.sqrt(changes * size / RUN) / (energy + 1e-30)


@helper
def _delay(caf: SignCaf, signs: Pointer) -> None:
    words, one = caf.delayed.shape[2], np.uint64(1)
    for delay in range(BYTE_SAMPLES):
        plain = at(scalars(caf.delayed), 2 * delay * words)
        up, down = np.uint64(2 * delay), np.uint64(63 - 2 * delay)
        for i in range(words):
            plain[i] = value = signs[i] << up | signs[i - 1] >> down >> one
            plain[words + i] = (value & _Q_BITS) >> one | (~value & _I_BITS) << one


@helper
def count_lags(caf: SignCaf, block: int, upcoming: Cursor) -> None:
    """Add a block that was just read to `sums`. Meanwhile the `upcoming` block is fetched."""
    size, signs, width = caf.block_samples, _signs_of(caf, block), caf.sums.shape[2]
    row_bytes, sums = 8 * caf.delayed.shape[2], scalars(caf.sums)
    _delay(caf, signs)
    for column in range(2 * width):
        sums[2 * block * width + column] = 0
    fetched, wanted = 0, size * sample_bytes(upcoming.kind)
    pace = wanted // len(caf.lags) + 1
    for n in range(len(caf.lags)):
        while fetched < (n + 1) * pace:
            fetch_ahead(upcoming.data, fetched)
            fetched += 64
        delay = -caf.lags[n] & BYTE_SAMPLES - 1
        if caf.lags[n] + delay <= block * size:
            plain = at(octets(caf.delayed), 2 * delay * row_bytes)
            earlier = at(octets(signs), -(caf.lags[n] + delay >> 2))
            real, imaginary = count_differences(
                plain, at(plain, row_bytes), earlier, row_bytes - COUNT_BYTES, octets(caf.last_mask)
            )
            place = 2 * (block - caf.delays[n]) * width + caf.columns[n]
            sums[place], sums[place + width] = size - real, size - imaginary
