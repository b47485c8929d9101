"""Other ways to compute omega1's CAFs from cs16 at 1 GS/s, each on one core."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Pairs = NDArray[np.int16]

CYCLES = np.array([0.0624, -0.0624])
LAGS = (2, 4)
BLOCK = 200
WINDOW = 10_000
CHUNK = 40_000
"""Small enough to stay in the cache, which is where NumPy is fastest."""


def _lag_products(samples: Pairs, start: int) -> list[NDArray[np.complex64]]:
    x = samples[start : start + CHUNK + max(LAGS)].astype(np.float32).view(np.complex64)[:, 0]
    conjugate = x.conj()
    return [x[:CHUNK] * conjugate[lag : lag + CHUNK] for lag in LAGS]


def read_only(samples: Pairs) -> None:
    np.bitwise_or.reduce(samples.reshape(-1).view(np.uint64))


def numpy_blas(samples: Pairs) -> None:
    """The block sums alone: no statistic and no decision."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(BLOCK), CYCLES)).astype(np.complex64)
    for start in range(0, len(samples) - CHUNK - max(LAGS), CHUNK):
        for product in _lag_products(samples, start):
            product.reshape(-1, BLOCK) @ waves


def scipy_fft(samples: Pairs) -> None:
    """The paper's way: an FFT for each lag and window, here with no overlap."""
    for start in range(0, len(samples) - CHUNK - max(LAGS), CHUNK):
        for product in _lag_products(samples, start):
            scipy.fft.fft(product.reshape(-1, WINDOW))
