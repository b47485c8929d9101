"""The PHY header (PHR): 13 bits of fields, and 6 that correct one error and detect two (SECDED).

Here its 19 bits are one number, with the first bit sent as the highest.
"""

from typing import NamedTuple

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


def _with_checks(fields: int) -> int:
    checks = 0
    for mask in _MASKS:
        checks = checks << 1 | (fields & mask).bit_count() & 1
    return fields << 6 | ((fields.bit_count() + checks.bit_count()) & 1) << 5 | checks


def _syndrome(word: int) -> int:
    return word ^ _with_checks(word >> 6)


_ERRORS = {_syndrome(1 << bit): 1 << bit for bit in range(BITS)}


def encode(phr: Phr, hprf: bool, sync_symbols: int, ranging: bool) -> int:
    if hprf:
        return _with_checks(phr.length << 1 | ranging)
    if phr.length > 127:
        return _with_checks(phr.rate << 11 | phr.length << 1 | (sync_symbols > 1024)) ^ _INVERTED
    sync = sum(sync_symbols >= least for least in (64, 1024, 4096))
    return _with_checks(phr.rate << 11 | phr.length << 4 | ranging << 3 | sync)


def decode(word: int, hprf: bool) -> list[Phr]:
    """What the word may say, the likeliest first. There are at most two readings."""
    found = []
    for extended in (False,) if hprf else (False, True):
        syndrome = _syndrome(word ^ _INVERTED * extended)
        if syndrome and syndrome not in _ERRORS:
            continue
        fields = (word ^ _ERRORS.get(syndrome, 0)) >> 6
        if hprf:  # In SP2, the first two bits may choose a gap before the STS instead.
            return list(dict.fromkeys([Phr(fields >> 1), Phr(fields >> 1 & 1023)]))
        phr = Phr(fields >> 1 & 1023 if extended else fields >> 4 & 127, fields >> 11)
        if not syndrome:
            return [phr]
        found.append(phr)
    return found
