"""The pulse against the standard's reference: its correlation's main lobe and side lobes."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import find_peaks

from rxpipe.blocks.samples import Complexes, Floats
from rxpipe.measure.limits import MAIN_LOBE_LEVEL

FINE = 32
OWN_SECONDS = (-7e-9, 11e-9)
"""Around its peak. What lies further off is no part of a pulse, even of a bad one."""
ECHO_SHARE, TURNED_SHARE = 0.015, 0.02
"""Of its energy. More beyond that span is echoes, and more in quadrature may be a close one."""


class PulseShape(NamedTuple):
    seconds: Floats
    """From the correlation's peak."""
    correlation: Floats
    main_lobe: float
    side_lobe: float
    deviation: float
    """Of the correlation."""
    has_echoes: bool
    may_have_echoes: bool
    envelope: Floats
    """The pulse's part that is in phase with its peak, which is 1, at those same times."""


def shape_of(response: Complexes, variance: float, step: float, duration: float) -> PulseShape:
    """`response` has a point every `step` seconds, each with this variance. `duration` is Tp."""
    powers = np.abs(response) ** 2 - variance
    peak = int(np.convolve(powers, np.ones(3), "same").argmax())
    times = (np.arange(len(response)) - peak) * step
    own = (OWN_SECONDS[0] < times) & (times < OWN_SECONDS[1])
    energy, rest = max(float(powers[own].sum()), 1e-30), float(powers[~own].sum())
    spectrum, hertz = fft.fft(np.roll(response * own, -peak)), fft.fftfreq(len(response), step)
    reference = np.cos(np.pi * np.clip(np.abs(hertz) * duration - 0.25, 0, 0.5))
    reference /= np.sqrt(energy * np.mean(reference**2))
    correlation, pulse = np.abs(_finer(spectrum * reference)), _finer(spectrum)
    top = int(correlation.argmax())
    pulse /= pulse[np.abs(pulse).argmax()] + 1e-30
    low = np.flatnonzero(correlation < MAIN_LOBE_LEVEL)
    edges = low[low.searchsorted(top) - 1], low[low.searchsorted(top)]
    width = 0 if correlation[top] < MAIN_LOBE_LEVEL else edges[1] - edges[0] - 1
    lobes = [correlation[n] for n in find_peaks(correlation)[0] if n != top]
    turned = np.sum(pulse.imag**2) / np.sum(np.abs(pulse) ** 2) - own.sum() * variance / energy / 2
    return PulseShape(
        (np.arange(len(correlation)) - top) * step / FINE,
        correlation,
        float(width * step / FINE),
        float(max(lobes, default=0.0)),
        # Noise fills only part of the band, so neighbouring points err alike.
        float(np.sqrt(4 * variance / energy)),
        rest > ECHO_SHARE * energy,
        bool(turned > TURNED_SHARE),
        pulse.real,
    )


def _finer(spectrum: Complexes) -> Complexes:
    """In time, with 0 in the middle."""
    padded = np.insert(spectrum, len(spectrum) // 2, np.zeros((FINE - 1) * len(spectrum)))
    return np.asarray(FINE * fft.fftshift(fft.ifft(padded)))
