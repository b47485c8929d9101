"""From coded bits to pulses: the scrambler, hopping, and where each symbol's bursts may lie."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.phy.modes import Mode
from rxpipe.blocks.phy.preambles import preamble_code
from rxpipe.blocks.samples import Indices

SCRAMBLER_PERIOD = 2**15 - 1
HOP_RULES = ("ahead", "short", "behind")
"""Where a burst has fewer pulses than its hop has bits, implementations differ. They take the rest
from the scrambler's next bits, leave them out, or start that many bits earlier."""


class Pulses(NamedTuple):
    chips: Indices
    signs: NDArray[Any]


class Bursts(NamedTuple):
    """Each symbol has two places for a burst."""

    starts: Indices
    """(symbol, 2), in chips."""
    clocks: Indices
    """(symbol, 2): the scrambler's step at each burst's first pulse."""


def _scramble(code: int, count: int) -> Indices:
    """s[n] = s[n-14] xor s[n-15], seeded with the code's first 15 pulses."""
    bits = np.zeros(15 + count + 14, np.int64)
    bits[:15] = [chip > 0 for chip in preamble_code(code) if chip][:15]
    for n in range(15, 15 + count, 14):
        bits[n : n + 14] = bits[n - 14 : n] ^ bits[n - 15 : n - 1]
    return bits[15:][:count]


@cache
def scrambler(code: int) -> Indices:
    """One period."""
    return _scramble(code, SCRAMBLER_PERIOD)


def scrambler_starts(codes: range) -> list[int]:
    """All codes run through one sequence. These are their places within that of code 1."""
    sequence = np.resize(scrambler(1), SCRAMBLER_PERIOD + 14).astype(np.uint8).tobytes()
    return [sequence.index(_scramble(code, 15).astype(np.uint8).tobytes()) for code in codes]


def hop_rules(mode: Mode) -> tuple[str, ...]:
    """Those that give different hops in this mode."""
    return HOP_RULES if 2**mode.n_cpb < mode.n_hop else HOP_RULES[:1]


def amplitudes(mode: Mode) -> Indices:
    """(4, 2): what a symbol's two bursts carry, for the coded bits 2 g0 + g1."""
    if not mode.hprf:
        return np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    if mode.constraint == 3:
        return np.array([[1, 1], [-1, -1], [-1, 1], [1, -1]])
    return np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])


def hop_bits(mode: Mode, rule: str) -> tuple[int, int]:
    """How many of the scrambler's bits make a hop, and how early they start."""
    width = mode.n_hop.bit_length() - 1
    early = max(0, width - mode.n_cpb) if rule == "behind" else 0
    return min(width, mode.n_cpb) if rule == "short" else width, early


def bursts(mode: Mode, code: int, count: int, clock: int = 0, rule: str = "ahead") -> Bursts:
    """For `count` symbols, after `clock` steps of the scrambler."""
    symbols, halves, (width, early) = np.arange(count)[:, None], np.arange(2), hop_bits(mode, rule)
    first, bits = clock + symbols * mode.symbol_pulses, np.arange(width)
    hops = (scrambler(code)[(first + bits - early) % SCRAMBLER_PERIOD] << bits).sum(1)
    starts = (2 * symbols + halves) * (mode.symbol_chips // 2) + hops[:, None] * mode.n_cpb
    return Bursts(starts, (first + halves * mode.n_cpb * mode.hprf) % SCRAMBLER_PERIOD)


def modulate(
    mode: Mode, symbols: NDArray[np.integer], code: int, clock: int = 0, rule: str = "ahead"
) -> Pulses:
    """Each symbol is its two coded bits, as 2 g0 + g1."""
    starts, clocks = bursts(mode, code, len(symbols), clock, rule)
    sent, pulses = amplitudes(mode)[symbols], np.arange(mode.n_cpb)
    used = sent != 0
    scrambled = 1 - 2 * scrambler(code)[(clocks[used][:, None] + pulses) % SCRAMBLER_PERIOD]
    chips = starts[used][:, None] + mode.pulse_spacing * pulses
    return Pulses(chips.ravel(), (sent[used][:, None] * scrambled).ravel())
