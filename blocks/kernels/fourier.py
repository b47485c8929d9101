"""X[k] = sum_n x[n] exp(-j 2 pi k n / N), for the sizes that the toolkit's long FFT takes."""

import threading

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import store_pairs
from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw, as_bytes
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.vector import LANES, complexes, scalars, vectors
from rxpipe.blocks.samples import Complexes, Floats

_local = threading.local()


def fft(rows: Complexes) -> Complexes:
    """Of each row of contiguous complex64. It is several times as fast as NumPy's."""
    size = rows.shape[-1]
    if len(getattr(_local, "work", ())) * LANES < size:
        _local.work = vectors(size // LANES, 2)
    data, out = as_bytes(rows), np.empty_like(rows)
    _fft(plan_long_fft(size), Raw(data, 3, np.float32(1)), _local.work, out.reshape(-1, size))
    return out


def ifft(rows: Complexes) -> Complexes:
    out = fft(rows.conj())
    np.conjugate(out, out=out)
    out *= np.float32(1 / rows.shape[-1])
    return out


@short_kernel
def _fft(plan: LongFft, x: Raw, work: Floats, out: Complexes) -> None:
    for row in range(len(out)):
        long_fft(
            plan, scalars(x.data[8 * row * out.shape[1] :]), x.kind, x.gain, complexes(work), (0, 0)
        )
        for i, place in enumerate(plan.rest.order):
            store_pairs(scalars(out), row * out.shape[1] + i * LANES, complexes(work)[place])
