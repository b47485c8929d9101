"""Telling windows that a narrowband signal has driven into clipping.

A clipped tone's harmonics are evenly spaced lines, which is a true cyclic feature, so no test can
keep its Pfa there. A clipped UWB frame is still wideband, and must still be found.
"""

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.consecutive import highest, load_samples, total
from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.kernels.toolkit.lanes import as_bytes
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    imag,
    maximum,
    minimum,
    real,
    scalars,
    spread,
    where_above,
)
from rxpipe.blocks.samples import NATIVE, Indices, Samples

PROBE_SAMPLES = 128
FLAT_SHARE = 0.05
"""Of the numbers, that equal the highest or the lowest. So the rail may lie at any level."""
LAGS = (5, 37)
CORRELATION = 0.5
"""A tone keeps more than this at any lag, however hard it is clipped. UWB does at one, at most."""


def saturated(samples: Samples, starts: Indices, window_samples: int) -> NDArray[np.bool]:
    """For the window at each start, from a short run of samples in its middle."""
    if not len(starts) or window_samples < PROBE_SAMPLES:
        return np.zeros(len(starts), bool)
    firsts = starts + (window_samples - PROBE_SAMPLES) // 2
    verdicts = np.empty(len(starts), bool)
    _find_flat(as_bytes(samples), NATIVE.index(samples.dtype), firsts, verdicts)
    if not verdicts.any():
        return verdicts
    rows = samples[firsts[verdicts, None] + np.arange(PROBE_SAMPLES)]
    x = rows.astype(float).view(complex)[..., 0]
    least = np.min([np.abs(np.vecdot(x[:, :-n], x[:, n:])) / (PROBE_SAMPLES - n) for n in LAGS], 0)
    verdicts[verdicts] = least > CORRELATION * np.vecdot(x, x).real / PROBE_SAMPLES
    return verdicts


@short_kernel
def _find_flat(data: Samples, kind: int, firsts: Indices, out: NDArray[np.bool]) -> None:
    for row, first in enumerate(firsts):
        top, bottom, inside = spread(-np.inf), spread(np.inf), spread(0.0)
        for n in range(first, first + PROBE_SAMPLES, LANES):
            x = load_samples(scalars(data), kind, n)
            top = maximum(top, maximum(real(x), imag(x)))
            bottom = minimum(bottom, minimum(real(x), imag(x)))
        high, low = highest(top), -highest(0.0 - bottom)
        for n in range(first, first + PROBE_SAMPLES, LANES):
            x = load_samples(scalars(data), kind, n)
            for part in real(x), imag(x):
                inside += where_above(high, part, where_above(part, low, 1.0, 0.0), 0.0)
        out[row] = 1 - total(inside) / (2 * PROBE_SAMPLES) > FLAT_SHARE
