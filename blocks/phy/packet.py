"""The PHR and the payload together: their forms, and from bytes to pulses."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy import convolutional, phr, reed_solomon
from rxpipe.blocks.phy.bursts import Pulses, hop_rules, modulate
from rxpipe.blocks.phy.modes import HPRF_MODES, Mode, modes_at
from rxpipe.blocks.phy.preambles import Family
from rxpipe.blocks.phy.reed_solomon import DATA_BITS, PARITY_BITS

_PHR_SHIFTS = np.arange(phr.BITS - 1, -1, -1)


class HeaderFormat(NamedTuple):
    """How a PHR is sent. Nothing in a frame says so: a receiver must try each."""

    mode: Mode
    rule: str = "ahead"

    @property
    def symbols(self) -> int:
        return phr.BITS + self.mode.constraint - 1

    @property
    def repeats(self) -> int:
        """How often each symbol is sent."""
        return 2 if self.mode.hprf and self.mode.constraint == 3 else 1

    @property
    def chips(self) -> int:
        return self.symbols * self.repeats * self.mode.symbol_chips

    @property
    def pulses(self) -> int:
        """The scrambler runs on from here into the payload."""
        return self.symbols * self.repeats * self.mode.symbol_pulses

    def payload_mode(self, rate: int) -> Mode | None:
        """What a PHR's rate field stands for, unless that cannot follow such a PHR."""
        if self.mode.hprf:
            return self.mode
        mode = modes_at(self.mode.prf_mhz)[rate]
        fits = mode.mbps > 0.11 if self.mode.mbps == 0.85 else mode == self.mode
        return mode if fits else None


@cache
def header_formats(family: Family) -> list[list[HeaderFormat]]:
    """The likeliest group first. Formats of one group share pulses, so only the best fit tells."""
    if family.hprf:
        return [[HeaderFormat(mode) for mode in HPRF_MODES]]
    slow, usual, fast, _ = modes_at(family.prf_mhz)
    modes = [usual, fast, slow] if family.prf_mhz == 62.4 else [usual, slow]
    return [[HeaderFormat(mode, rule) for rule in hop_rules(mode)] for mode in modes]


@helper
def payload_symbols(constraint: int, bits_per_symbol: int, length: int) -> int:
    """For `length` bytes."""
    if constraint == 7:
        return 8 * length + 6
    blocks = -(-8 * length // DATA_BITS)
    return (8 * length + PARITY_BITS * blocks) // bits_per_symbol


def encode(header: HeaderFormat, mode: Mode, word: int, psdu: bytes, code: int) -> Pulses:
    """The pulses of a PHR, given as `phr.encode` makes it, and its payload."""
    head = (word >> _PHR_SHIFTS & 1).astype(np.uint8)
    bits = np.unpackbits(np.frombuffer(psdu, np.uint8), bitorder="little")
    tail = np.zeros(mode.constraint - 1, np.uint8)
    if mode.constraint == 7:
        symbols = convolutional.encode(np.r_[head, tail, bits, tail], 7)
    elif mode.bits_per_symbol == 1:
        symbols = convolutional.encode(np.r_[head, reed_solomon.encode(bits), tail], 3)
    else:
        pairs = reed_solomon.encode(bits).reshape(-1, 2) @ np.array([2, 1])
        symbols = np.r_[convolutional.encode(np.r_[head, tail], 3), pairs]
    repeated = symbols[: header.symbols].repeat(header.repeats)
    first = modulate(header.mode, repeated, code, 0, header.rule)
    rest = modulate(mode, symbols[header.symbols :], code, header.pulses, header.rule)
    return Pulses(np.r_[first.chips, rest.chips + header.chips], np.r_[first.signs, rest.signs])
