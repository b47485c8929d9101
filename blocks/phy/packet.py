"""The PHR and the payload together: from bytes to pulses, and from soft symbols back to bytes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.phy import convolutional, phr, reed_solomon
from rxpipe.blocks.phy.bursts import Pulses, hop_rules, modulate
from rxpipe.blocks.phy.modes import HPRF_MODES, Mode, modes_at
from rxpipe.blocks.phy.preambles import Family
from rxpipe.blocks.samples import Floats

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

    def decode(self, metrics: Floats) -> tuple[list[phr.Phr], float]:
        """From (symbol, 4) metrics: the readings, and the best path's sum."""
        bits, total = convolutional.decode(metrics, self.mode.constraint, self.mode.constraint == 7)
        return phr.decode(int(bits[: phr.BITS] @ (1 << _PHR_SHIFTS)), self.mode.hprf), total


@cache
def header_formats(family: Family) -> list[list[HeaderFormat]]:
    """The likeliest group first. Formats of one group share pulses, so only the best fit tells."""
    if family.hprf:
        return [[HeaderFormat(mode) for mode in HPRF_MODES]]
    slow, usual, fast, _ = modes_at(family.prf_mhz)
    modes = [usual, fast, slow] if family.prf_mhz == 62.4 else [usual, slow]
    return [[HeaderFormat(mode, rule) for rule in hop_rules(mode)] for mode in modes]


def payload_symbols(mode: Mode, length: int) -> int:
    if mode.constraint == 7:
        return 8 * length + 6
    return reed_solomon.coded_bits(8 * length) // mode.bits_per_symbol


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


def decode(mode: Mode, header: Floats, payload: Floats, length: int) -> tuple[bytes, bool]:
    """From the metrics of both: the PSDU, and False if it has more errors than RS can correct."""
    whole = True
    if mode.constraint == 7:
        bits = convolutional.decode(payload, 7, True)[0][: 8 * length]
    else:
        if mode.bits_per_symbol == 1:
            coded = convolutional.decode(np.concatenate([header, payload]), 3, True)[0][phr.BITS :]
        else:
            coded = (payload.argmax(1)[:, None] >> np.array([1, 0]) & 1).astype(np.uint8).ravel()
        bits, whole = reed_solomon.decode(coded, 8 * length)
    return np.packbits(bits, bitorder="little").tobytes(), whole
