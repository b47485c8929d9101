"""The ways in which a PHR or a payload is modulated."""

from typing import NamedTuple

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.channels import CHIP_RATE


class Mode(NamedTuple):
    """A row of the standard's rate tables.

    A symbol is `n_burst` times `n_cpb` chips long, and a burst has `n_cpb` pulses. BPM-BPSK sends
    one burst in one of `n_hop` places within either half of it. HPRF sends one in each half.
    """

    prf_mhz: float
    mbps: float
    n_burst: int
    n_hop: int
    n_cpb: int
    bits_per_symbol: int = 1
    """2 where the payload bypasses the convolutional code."""
    constraint: int = 3
    """Of the convolutional code. With 7 there is no Reed-Solomon code."""

    @property
    def hprf(self) -> bool:
        return self.prf_mhz > 100

    @property
    def symbol_chips(self) -> int:
        return self.n_burst * self.n_cpb

    @property
    def symbol_rate(self) -> float:
        return CHIP_RATE / self.symbol_chips

    @property
    def symbol_pulses(self) -> int:
        return self.n_cpb * (1 + self.hprf)

    @property
    def pulse_spacing(self) -> int:
        """Within a burst, in chips."""
        return 2 if self.prf_mhz == 124.8 else 1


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
"""BPM-BPSK. For each PRF, in the order of the PHR's rate field."""
PAPER_MODE = MODES[-1]

HPRF_MODES = (
    Mode(124.8, 6.81, 8, 1, 8),
    Mode(124.8, 7.8, 8, 1, 8, constraint=7),
    Mode(249.6, 27.24, 4, 1, 4),
    Mode(249.6, 31.2, 4, 1, 4, constraint=7),
)


def modes_at(prf_mhz: float) -> list[Mode]:
    return [mode for mode in MODES if mode.prf_mhz == prf_mhz]


def find_mode(prf_mhz: float, mbps: float) -> Mode:
    """The row that these round to, so 64 and 6.8 will do."""
    for mode in MODES:
        if abs(prf_mhz / mode.prf_mhz - 1) < 0.05 and abs(mbps / mode.mbps - 1) < 0.05:
            return mode
    raise InputError(
        f"no mode has a PRF of {prf_mhz:g} MHz at {mbps:g} Mb/s: the PRF is 3.9 (0.11, 0.85, 1.7 "
        "or 6.81 Mb/s), 15.6 or 62.4 (0.11, 0.85, 6.81 or 27.24 Mb/s)"
    )
