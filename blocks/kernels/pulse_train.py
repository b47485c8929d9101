"""Pulses at any times, from a table of one response: adding them to samples, and matching them."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.samples import Complexes, Floats, Samples

PHASES = 32
"""A pulse's time is rounded to this fraction of a sample, unless a table has more."""


class PulseTable:
    def __init__(self, fine: Complexes, lead: float, phases: int = PHASES) -> None:
        """`fine` has `phases` points a sample, and begins `lead` samples before the pulse."""
        self.lead, self.taps = lead, len(fine) // phases
        table = np.ascontiguousarray(fine.reshape(-1, phases).T, np.complex64)
        self._table, self._energy = table.view(np.float32), np.vdot(table, table).real / phases

    def add(self, out: Complexes, times: Floats, sizes: Samples) -> None:
        """Add a pulse at each time, in samples from the start of `out`."""
        _add(out.view(np.float32), times - self.lead, sizes.astype(np.float32), self._table)

    def match(self, signal: Complexes, times: Floats) -> Complexes:
        """The matched filter's output at each time. A lone pulse gives its own size."""
        out = np.empty(len(times), np.complex64)
        _match(signal.view(np.float32), times - self.lead, self._table, out)
        out /= self._energy + 1e-30
        return out


@inline
def _overlap(signal: Floats, time: float, table: Floats) -> tuple[Floats, Floats]:
    """The samples that a pulse touches, and its response there."""
    first, phase = divmod(-round(time * len(table)), len(table))
    low = min(max(0, -2 * first), len(signal))
    high = max(low, min(len(signal), table.shape[1] - 2 * first))
    return signal[low:high], table[phase, low + 2 * first : high + 2 * first]


@kernel
def _add(out: Floats, times: Floats, sizes: Floats, table: Floats) -> None:
    for pulse in range(len(times)):
        (target, source), size = _overlap(out, times[pulse], table), sizes[pulse]
        for n in range(len(target)):
            target[n] += size * source[n]


@kernel
def _match(signal: Floats, times: Floats, table: Floats, out: Complexes) -> None:
    for pulse in range(len(times)):
        x, h = _overlap(signal, times[pulse], table)
        real = imag = np.float32(0)
        for n in range(len(x) // 2):
            real += h[2 * n] * x[2 * n] + h[2 * n + 1] * x[2 * n + 1]
            imag += h[2 * n] * x[2 * n + 1] - h[2 * n + 1] * x[2 * n]
        out[pulse] = complex(real, imag)
