"""Telling windows that a narrowband signal has driven into clipping.

A clipped tone's harmonics are evenly spaced lines, which is a true cyclic feature, so no test can
keep its Pfa there. A clipped UWB frame is still wideband, and must still be found.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rxpipe.blocks.samples import Indices, Samples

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
    runs = sliding_window_view(samples.reshape(-1), 2 * PROBE_SAMPLES)
    rows = runs[2 * (starts + (window_samples - PROBE_SAMPLES) // 2)]
    flat = (rows == rows.max(axis=1, keepdims=True)) | (rows == rows.min(axis=1, keepdims=True))
    verdicts: NDArray[np.bool] = flat.sum(axis=1, dtype=np.uint16) > FLAT_SHARE * rows.shape[1]
    x = rows[verdicts].astype(float).view(complex)
    least = np.min([np.abs(np.vecdot(x[:, :-n], x[:, n:])) / (PROBE_SAMPLES - n) for n in LAGS], 0)
    verdicts[verdicts] = least > CORRELATION * np.vecdot(x, x).real / PROBE_SAMPLES
    return verdicts
