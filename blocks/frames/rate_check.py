"""Noticing a wrong sample rate, from a preamble that repeats after the wrong number of samples."""

import numpy as np

from rxpipe.blocks.detectors.preamble_search import FEWEST_LINES, PreambleSearch, preamble_search
from rxpipe.blocks.kernels.fourier import fft, ifft
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Floats

WRONG = (1.5e-4, 1.3)
"""The errors that are looked for. A crystal's is less than the first."""
SURE = 8.0


def fitting_rate(window: Floats, rate: float) -> float | None:
    """Another rate at which these samples, of a long FFT's size, hold one of the codes."""
    spectrum = fft(window.view(np.complex64)[:, 0])
    power = (spectrum.real**2 + spectrum.imag**2).reshape(-1, 64)
    whitened = (power / (power.mean(1, keepdims=True) + 1e-30) - 1).astype(np.complex64).ravel()
    shortest = int(rate / FAMILIES[2].symbol_rate / (1 + WRONG[1]))
    sizes = np.abs(ifft(whitened))[: len(window) // 4]
    sizes[:shortest] = 0
    if not sizes.max() > SURE * np.median(sizes):
        return None
    lag = float(np.argmax(sizes > 0.6 * sizes.max()))
    for multiple in (1, 2, 4, 8):  # Each peak further out is a finer measure.
        if (near := round(lag * multiple) - 4) + 9 < len(sizes):
            peak = near + 1 + int(sizes[near + 1 : near + 8].argmax())
            a, b, c = sizes[peak - 1 : peak + 2].tolist()
            lag = (peak + (c - a) / (4 * b - 2 * a - 2 * c + 1e-30)) / multiple
    for family in FAMILIES:
        other = lag * family.symbol_rate
        if WRONG[0] < abs(other / rate - 1) < WRONG[1] and other > 1.2e6 * FEWEST_LINES:
            search = PreambleSearch(other, None, len(window) / other)
            found = search.best(window)
            if found and found.family == family and found.code and found.log10_p < -20:
                # With few lines, a rate that is slightly off matches too.
                stated = preamble_search(rate, None, len(window) / rate).best(window)
                return other if not stated or found.log10_p < 2 * stated.log10_p else None
    return None
