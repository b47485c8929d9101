"""Spectra for people to look at. Nothing here is on the hot path."""

import numpy as np

from rxpipe.blocks.samples import Complexes, Floats


def cyclic_profile(signal: Complexes, lag: int, size: int, conjugate: bool = False) -> Floats:
    """|CAF| over the power at `size` cycle frequencies in FFT order, as an RMS over windows."""
    count = (len(signal) - lag) // size * size
    x = signal.astype(complex)
    product = x[:count] * (x[lag : lag + count] if conjugate else x[lag : lag + count].conj())
    caf = np.fft.fft(product.reshape(-1, size), norm="forward")
    power = np.mean(np.abs(x) ** 2) or 1.0
    return np.asarray(np.sqrt(np.mean(np.abs(caf) ** 2, axis=0)) / power)


def power_spectrum(signal: Complexes, size: int) -> Floats:
    """From the lowest frequency to the highest, scaled so that white noise reads as its power."""
    rows = np.pad(signal, (0, max(0, size - len(signal))))
    taper = np.hanning(size)
    spectra = np.fft.fft(rows[: len(rows) // size * size].reshape(-1, size) * taper)
    return np.fft.fftshift(np.mean(spectra.real**2 + spectra.imag**2, axis=0) / np.sum(taper**2))


def without_interferers(signal: Complexes, parts: int = 64) -> Complexes:
    """Less the parts of the band that stand far above its middle half's median, and their edges."""
    levels = power_spectrum(signal, parts)
    hot = levels > 4 * np.median(levels[parts // 4 : -parts // 4])
    hot = np.fft.ifftshift(hot | np.roll(hot, 1) | np.roll(hot, -1))
    bins = np.rint(np.fft.fftfreq(len(signal)) * parts).astype(int)
    return np.asarray(np.fft.ifft(np.fft.fft(signal) * ~hot[bins]))
