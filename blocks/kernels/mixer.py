"""Shifting a signal in frequency."""

from fractions import Fraction

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.samples import Complexes

_RUN = 1024


def mix(signal: Complexes, start: int, cycles_per_sample: float) -> None:
    """Multiply in place by exp(j 2 pi f n), where `signal` begins at n = `start`.

    The phase is reduced in integers and depends on n alone, so any split gives the same samples.
    """
    if cycles_per_sample:
        step = round(Fraction(cycles_per_sample) * 2**64) % 2**64
        runs = np.arange(start // _RUN, (start + len(signal)) // _RUN + 1).astype(np.uint64)
        coarse = runs * np.uint64(step * _RUN % 2**64)
        fine = np.arange(_RUN, dtype=np.uint64) * np.uint64(step)
        waves = (
            np.exp(2j * np.pi / 2.0**64 * turns).astype(np.complex64) for turns in (coarse, fine)
        )
        _mix(signal, start % _RUN, *waves)


@kernel
def _mix(signal: Complexes, skip: int, coarse: Complexes, fine: Complexes) -> None:
    for run in range(len(coarse)):
        part = signal[max(0, run * _RUN - skip) : (run + 1) * _RUN - skip]
        wave = fine[0 if run else skip :]
        for n in range(len(part)):
            part[n] *= coarse[run] * wave[n]
