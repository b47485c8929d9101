"""Burst position modulation with BPSK (BPM-BPSK): the PHR, the payload, and the paper's signal."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.preambles import preamble_code
from rxpipe.blocks.samples import Indices

SCRAMBLER_PERIOD = 2**15 - 1


class Pulses(NamedTuple):
    chips: Indices
    signs: Indices


class Mode(NamedTuple):
    """A row of the standard's rate table."""

    prf_mhz: float
    mbps: float
    n_burst: int
    n_hop: int
    n_cpb: int
    bits_per_symbol: int = 1

    @property
    def symbol_chips(self) -> int:
        return self.n_burst * self.n_cpb

    @property
    def symbol_rate(self) -> float:
        return CHIP_RATE / self.symbol_chips


MODES = (
    Mode(3.9, 0.11, 128, 32, 32),
    Mode(3.9, 0.85, 128, 32, 4),
    Mode(3.9, 1.70, 128, 32, 2),
    Mode(3.9, 6.81, 128, 32, 1, 2),
    Mode(15.6, 0.11, 32, 8, 128),
    Mode(15.6, 0.85, 32, 8, 16),
    Mode(15.6, 6.81, 32, 8, 2),
    Mode(15.6, 27.24, 32, 8, 1, 2),
    Mode(62.4, 0.11, 8, 2, 512),
    Mode(62.4, 0.85, 8, 2, 64),
    Mode(62.4, 6.81, 8, 2, 8),
    Mode(62.4, 27.24, 8, 2, 2),
)
PAPER_MODE = MODES[-1]


def find_mode(prf_mhz: float, mbps: float) -> Mode:
    """The row that these round to, so 64 and 6.8 will do."""
    for mode in MODES:
        if abs(prf_mhz / mode.prf_mhz - 1) < 0.05 and abs(mbps / mode.mbps - 1) < 0.05:
            return mode
    raise InputError(
        f"no mode has a PRF of {prf_mhz:g} MHz at {mbps:g} Mb/s: the PRF is 3.9 (0.11, 0.85, 1.7 "
        "or 6.81 Mb/s), 15.6 or 62.4 (0.11, 0.85, 6.81 or 27.24 Mb/s)"
    )


@cache
def scrambler(code: int) -> Indices:
    """One period of s[n] = s[n-14] xor s[n-15], seeded with the code's first 15 pulses."""
    bits = [int(chip > 0) for chip in preamble_code(code) if chip][:15]
    for _ in range(SCRAMBLER_PERIOD):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits[15:])


def modulate(mode: Mode, bits: NDArray[np.integer], code: int, clock: int = 0) -> Pulses:
    """A symbol for each row of (position, polarity) bits, after `clock` steps of the scrambler."""
    symbols = np.arange(len(bits))[:, None]
    hop_bits, in_burst = np.arange(mode.n_hop.bit_length() - 1), np.arange(mode.n_cpb)
    sequence, first = scrambler(code), clock + symbols * mode.n_cpb
    hops = (sequence[(first + hop_bits) % SCRAMBLER_PERIOD] << hop_bits).sum(1, keepdims=True)
    bursts = (
        symbols * mode.symbol_chips + bits[:, :1] * (mode.symbol_chips // 2) + hops * mode.n_cpb
    )
    signs = 1 - 2 * (bits[:, 1:] ^ sequence[(first + in_burst) % SCRAMBLER_PERIOD])
    return Pulses((bursts + in_burst).ravel(), signs.ravel())
