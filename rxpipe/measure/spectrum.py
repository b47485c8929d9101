"""The SYNC's spectrum against the mask. Its lines are all equal, so they sample it each MHz."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from rxpipe.blocks.samples import Complexes, Floats
from rxpipe.measure.limits import MASK

RESOLUTION_HZ = 1e6
FILTER_HZ, FALLEN_DB, SURELY_FLAT_HZ = 20e6, 2.0, 200e6
"""The noise is taken in steps of the first. A filter has begun where it lies so far below its
level within the third."""


class Spectrum(NamedTuple):
    hertz: Floats
    decibels: Floats
    """Relative to the highest density, without the receiver's own noise."""
    margins: list[tuple[float, float]]
    """Of the densities nearest to the mask: how far below it, and their deviation, both linear."""
    margin_db: float
    noise_db: float
    """The deviation that noise leaves in a density."""


def mask_at(hertz: Floats, duration: float) -> Floats:
    levels = np.r_[0.0, [level for _, level in MASK]]
    places = np.searchsorted([edge for edge, _ in MASK], np.abs(hertz) * duration, "right")
    return np.asarray(levels[places])


def flat_reach(quiet: Complexes, size: int, step: float, reach_hz: float) -> float:
    """How far the front end's filter is flat, up to `reach_hz`, as the noise shows it."""
    rows = quiet[: len(quiet) // size * size].reshape(-1, size)
    if len(rows) < 3 or not rows.any() or reach_hz < SURELY_FLAT_HZ:
        return reach_hz
    reach_hz = min(reach_hz, 0.48 / step)
    powers = np.mean(np.abs(fft.fft(rows * np.hanning(size))) ** 2, axis=0)
    hertz = fft.fftfreq(len(powers), step)
    edges = np.arange(-reach_hz // FILTER_HZ + 1, reach_hz // FILTER_HZ + 1) * FILTER_HZ
    levels = np.histogram(hertz, edges, weights=powers)[0] / np.histogram(hertz, edges)[0]
    middles = (edges[1:] + edges[:-1]) / 2
    inner = levels[np.abs(middles) < SURELY_FLAT_HZ]
    fallen = levels < np.quantile(inner, 0.25) * 10 ** (-FALLEN_DB / 10)
    return float(np.abs(middles[fallen]).min(initial=reach_hz + FILTER_HZ) - FILTER_HZ)


def spectrum_of(
    symbols: Complexes, quiet: Complexes, step: float, flat_hz: float, duration: float
) -> Spectrum:
    """With no `quiet` samples, all that does not repeat in every symbol counts as noise."""
    size = symbols.shape[1]
    joined = max(1, round(RESOLUTION_HZ * size * step))

    def densities(rows: Complexes) -> Floats:
        powers = fft.fftshift(np.mean(np.abs(fft.fft(rows)) ** 2, axis=0))
        return np.asarray(powers[: size // joined * joined].reshape(-1, joined).mean(axis=1))

    hertz = fft.fftshift(fft.fftfreq(size, step))[: size // joined * joined]
    hertz, rows = (
        hertz.reshape(-1, joined).mean(axis=1),
        quiet[: len(quiet) // size * size].reshape(-1, size),
    )
    noise = densities(rows) if len(rows) else densities(symbols - symbols.mean(axis=0))
    signal = np.maximum(densities(symbols) - noise, 0)
    usual = np.maximum(noise, np.convolve(noise, np.ones(15) / 15, "same"))
    variances = (2 * signal + usual) * usual / len(symbols) + usual**2 / (len(rows) or len(symbols))
    flat = np.abs(hertz) < min(flat_hz, 0.48 / step)
    hertz, signal, deviations = hertz[flat], signal[flat], np.sqrt(variances[flat] / joined)
    highest = float(signal.max()) + 1e-30
    limits = 10 ** (mask_at(hertz, duration) / 10)
    masked, signal, deviations = limits < 1, signal / highest, deviations / highest
    margins = np.c_[limits - signal, deviations][masked]
    return Spectrum(
        hertz,
        10 * np.log10(signal + 1e-9),
        [(float(margin), float(deviation)) for margin, deviation in margins],
        -10 * float(np.log10((signal / limits)[masked].max(initial=1e-9))),
        10 * float(np.log10(np.median(deviations[masked] if masked.any() else deviations) + 1e-9)),
    )
