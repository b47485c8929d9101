"""The paper's closed forms: the CAF of a BPM-BPSK signal, and what each detector costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.modes import find_mode
from rxpipe.sim.pulses import SHAPES

__all__ = ["Line", "cyclic_lines", "multiplications"]


class Line(NamedTuple):
    harmonic: int
    """Of the symbol rate."""
    cycle_hz: float
    strength: float
    """|CAF| as a share of the signal's power."""


def cyclic_lines(
    prf_mhz: float = 62.4, mbps: float = 27.24, lag: float = 2e-9, pulse: str = "butterworth"
) -> list[Line]:
    """A mode's positive cycle frequencies up to the chip rate, with no multipath (section III).

    At harmonic 2q, with w(rho, H) = sum over n < H of exp(-j 2 pi rho n):

        |R| = |w(2q / (N_burst N_cpb), N_hop N_cpb)| |phi(alpha, tau)| / (N_hop T_dsym)
        phi(alpha, tau) = integral of P(f + alpha) P*(f) exp(-j 2 pi f tau) df

    Odd harmonics cancel between the two burst positions. The paper takes the hop to be
    independent of the pulses' signs. Both come from the same scrambler bits, so where N_hop > 2 and
    N_cpb > 1 the pulses of a burst add further terms, which are included here.
    """
    if pulse not in SHAPES:
        raise InputError(f"unknown pulse {pulse!r}: choose from {', '.join(SHAPES)}")
    mode, shape, f = find_mode(prf_mhz, mbps), SHAPES[pulse], np.linspace(-1e9, 1e9, 1001)
    hops, bits = np.arange(mode.n_hop), np.arange(min(mode.n_cpb, mode.n_hop.bit_length() - 1))
    signs = 1 - 2 * (hops[:, None] >> bits & 1)
    shared = signs[:, :, None] * signs[:, None, :] - np.eye(len(bits))  # (hop, pulse i, pulse j)
    spectrum = shape(f)
    lagged = np.exp(-2j * np.pi * f * (lag + (bits[:, None] - bits)[..., None] / CHIP_RATE))
    lagged *= spectrum.conj() / np.vdot(spectrum, spectrum)
    lines = []
    for harmonic in range(2, mode.symbol_chips + 1, 2):
        cycle = CHIP_RATE * harmonic / mode.symbol_chips
        turns = np.exp(-2j * np.pi * cycle / CHIP_RATE * np.arange(mode.n_hop * mode.n_cpb))
        phi = lagged @ shape(f + cycle)
        own = turns.mean() * phi[0, 0]
        between = np.einsum("hi,hij,ij", turns.reshape(mode.n_hop, -1)[:, bits], shared, phi)
        if (strength := abs(own + between / len(turns))) > 1e-9:
            lines.append(Line(harmonic, cycle, float(strength)))
    return lines


def multiplications(
    detector: str,
    lags_per_cycle: Sequence[int],
    samples: int = 10_000,
    smoothing: int = 65,
    noise_lags: int = 5,
) -> int:
    """For one window by the paper's method, as its complexity table counts them (section V)."""
    n, j, entry = lags_per_cycle, sum(lags_per_cycle), 6 * samples + 4 * smoothing
    by_cycle = sum(k * k * entry + 8 * k**3 + 28 * k * k + 2 * k for k in n)
    rest = {
        "prop1": j * entry + 38 * j,
        "prop2": j * entry + 38 * j,
        "dg": entry * (j * j + sum(k * k for k in n)) // 2 + 8 * j**3 + 28 * j * j + 2 * j,
        "sum-dg": by_cycle,
        "max-dg": by_cycle,
        "ad-hoc": (noise_lags + 1) * (samples + 2 * len(n)) + 2 * j,
    }
    if detector not in rest:
        raise InputError(f"the paper has no count for {detector!r}: choose from {', '.join(rest)}")
    return 2 * j * samples + rest[detector]
