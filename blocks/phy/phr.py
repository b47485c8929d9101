"""The PHY header (PHR): 13 bits of fields, and 6 that correct one error and detect two (SECDED).

Here its 19 bits are one number, with the first bit sent as the highest.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.convolutional import Bits

BITS = 19
_SUMS = (
    (11, 12),
    (4, 5, 6, 7, 8, 9, 10),
    (1, 2, 3, 7, 8, 9, 10),
    (0, 2, 3, 5, 6, 9, 10, 12),
    (0, 1, 3, 4, 6, 8, 10, 11),
)
"""Bits 14 to 18 are the parities of these. Bit 13 is that of all the others."""
_MASKS = [sum(1 << 12 - bit for bit in bits) for bits in _SUMS]
_INVERTED = 0b111111
"""Decawave's extended PHR, for up to 1,023 bytes, has its check bits the other way round."""


class Phr(NamedTuple):
    length: int
    """In bytes, with the FCS."""
    rate: int = 0
    """An index into the modes of the PRF. HPRF has none."""


def _check_table() -> Bits:
    """The six check bits for each value of the fields."""
    fields, checks = np.arange(2**13), np.zeros(2**13, np.uint8)
    for mask in _MASKS:
        checks = checks << 1 | np.bitwise_count(fields & mask) & 1
    return np.asarray((np.bitwise_count(fields) + np.bitwise_count(checks) & 1) << 5 | checks)


_CHECKS = _check_table()
_ERRORS = np.full(64, -1)
"""For each syndrome, the one wrong bit that gives it; 0 for none, and -1 if there are more."""
for _error in (0, *(1 << bit for bit in range(BITS))):
    _ERRORS[_error & 63 ^ int(_CHECKS[_error >> 6])] = _error


def _with_checks(fields: int) -> int:
    return fields << 6 | int(_CHECKS[fields])


def encode(phr: Phr, hprf: bool, sync_symbols: int, ranging: bool) -> int:
    if hprf:
        return _with_checks(phr.length << 1 | ranging)
    if phr.length > 127:
        return _with_checks(phr.rate << 11 | phr.length << 1 | (sync_symbols > 1024)) ^ _INVERTED
    sync = sum(sync_symbols >= least for least in (64, 1024, 4096))
    return _with_checks(phr.rate << 11 | phr.length << 4 | ranging << 3 | sync)


@helper
def decode(word: int, hprf: bool, reading: int) -> Phr:
    """A word has up to two readings, 0 and 1, the likelier first. A missing one has length -1."""
    syndrome = word & 63 ^ _CHECKS[word >> 6]
    extended = reading == 1 and not hprf
    error = _ERRORS[syndrome ^ _INVERTED * extended]
    fields = (word ^ error) >> 6
    if error < 0:
        return Phr(-1, 0)
    if hprf:  # In SP2, the first two bits may choose a gap before the STS instead.
        return Phr(fields >> 1 if not reading else fields >> 1 & 1023 if fields >> 11 else -1, 0)
    if error and syndrome == _INVERTED * (not extended):  # The other reading needs no correction.
        return Phr(-1, 0)
    return Phr(fields >> 1 & 1023 if extended else fields >> 4 & 127, fields >> 11)
