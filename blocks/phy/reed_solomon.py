"""RS(63, 55) over GF(64), whose generator has the roots a^1 to a^8.

Each block of up to 330 bits is followed by 48 of parity. A short one counts as padded with zeros in
front. A symbol is 6 bits, the lowest first, and the first symbol is the highest power.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.convolutional import Bits
from rxpipe.blocks.samples import Indices

DATA_BITS, PARITY_BITS = 330, 48
_GENERATOR = np.array([55, 61, 37, 48, 47, 20, 6, 22])
"""After its leading 1."""


def _field() -> tuple[Indices, Indices]:
    """The powers of a, with a^6 = a + 1, and the table of products."""
    powers = np.ones(63, np.int64)
    for n in range(1, 63):
        powers[n] = powers[n - 1] << 1 ^ 0b1000011 * (powers[n - 1] >> 5)
    products, exponents = np.zeros((64, 64), np.int64), np.arange(63)
    products[powers[:, None], powers] = powers[(exponents[:, None] + exponents) % 63]
    return powers, products


_POWERS, _TIMES = _field()
_INVERSES = np.argmax(_TIMES == 1, axis=1)


def encode(bits: Bits) -> Bits:
    parts = [bits[:0]]
    for start in range(0, len(bits), DATA_BITS):
        block = bits[start : start + DATA_BITS]
        parts += [block, np.bitwise_xor.reduce(_parity_rows()[-len(block) :][block > 0])]
    return np.concatenate(parts)


@cache
def _parity_rows() -> Bits:
    """The parity bits that each data bit gives alone. The code is linear, so they add up."""
    symbols, parity = np.eye(DATA_BITS, dtype=np.int64), np.zeros((DATA_BITS, 8), np.int64)
    for symbol in (symbols.reshape(DATA_BITS, -1, 6) @ (1 << np.arange(6))).T:
        feedback = _TIMES[(symbol ^ parity[:, 0])[:, None], _GENERATOR]
        parity = np.pad(parity[:, 1:], ((0, 0), (0, 1))) ^ feedback
    return (parity[..., None] >> np.arange(6) & 1).reshape(DATA_BITS, -1).astype(np.uint8)


class Work(NamedTuple):
    word: Indices
    syndromes: Indices
    locator: Indices
    previous: Indices
    evaluator: Indices


def new_work() -> Work:
    return Work(np.empty(63, np.int64), *np.empty((4, 9), np.int64))


@helper
def _value(coefficients: Indices, count: int, step: int, x: int) -> int:
    """The sum of coefficients[i] x^i over every `step`th i below `count`, counted from the top."""
    total = 0
    for i in range(count - 1, -1, -1):
        total = _TIMES[total, x] ^ (coefficients[i] if (count - 1 - i) % step == 0 else 0)
    return total


@helper
def _correct(work: Work, size: int) -> bool:
    """Berlekamp-Massey, then Chien's search and Forney's formula. word[i] is the power i."""
    word, syndromes, locator = work.word, work.syndromes, work.locator
    previous, evaluator = work.previous, work.evaluator
    for i in range(9):
        syndromes[i] = _value(word, size, 1, _POWERS[i + 1])
        locator[i] = previous[i] = i == 0
    errors = 0
    for n in range(8):
        miss = 0
        for i in range(n + 1):
            miss ^= _TIMES[locator[i], syndromes[n - i]]
        grows = miss != 0 and 2 * errors <= n
        for i in range(8, -1, -1):
            shifted, old = previous[i - 1] if i else 0, locator[i]
            locator[i] ^= _TIMES[miss, shifted]
            previous[i] = _TIMES[old, _INVERSES[miss]] if grows else shifted
        errors = n + 1 - errors if grows else errors
    if errors == 0 or errors > 4:
        return errors == 0
    for n in range(8):
        evaluator[n] = 0
        for i in range(n + 1):
            evaluator[n] ^= _TIMES[locator[i], syndromes[n - i]]
    for power in range(size):
        x = _POWERS[-power % 63]
        if not _value(locator, 5, 1, x):
            slope = _value(locator, 4, 2, x)  # Its odd terms are x times its derivative.
            word[power] ^= _TIMES[_TIMES[_value(evaluator, 8, 1, x), x], _INVERSES[slope]]
            errors -= 1
    return errors == 0


@helper
def decode(work: Work, coded: Bits, bits: Bits) -> bool:
    """Fill `bits`. Returns whether every block was within four symbols of a code word."""
    whole, word = True, work.word
    for start in range(0, len(bits), DATA_BITS):
        count, first = min(DATA_BITS, len(bits) - start), start + start // DATA_BITS * PARITY_BITS
        padding = -count % 6
        size = (padding + count + PARITY_BITS) // 6
        for power in range(size):
            word[power] = 0
        for n in range(padding, 6 * size):
            word[size - 1 - n // 6] |= coded[first + n - padding] << n % 6
        right = _correct(work, size) and word[size - 1] % (1 << padding) == 0
        for n in range(padding, padding + count):
            corrected = word[size - 1 - n // 6] >> n % 6 & 1
            bits[start + n - padding] = corrected if right else coded[first + n - padding]
        whole &= right
    return whole
