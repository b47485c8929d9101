"""Telling steady spurs, so that the user can be warned of them."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.lanes import float_gain
from rxpipe.blocks.kernels.toolkit.long_fft import nearest_size
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.samples import Floats, Indices, Samples, to_complex

LOOKS, LOWER = 15, 3
"""A bin's level is the fourth lowest of its looks, so that passing frames do not count."""
ABOVE = 7.0
"""Of the levels around. Noise passes it in a few bins of a million."""
STEADY = 6.0
"""The most that a spur's fourth highest look passes its fourth lowest. Wi-Fi's lines vary more."""
IN_LOOK = 2.2
"""Of the amplitudes beside it in the same look."""
PART = 64
CLEAR_SECONDS = 70e-6


def steady_lines(samples: Samples, rate: float, hits: Indices) -> Floats:
    """In cycles a sample, the strongest first. None if too few samples lie clear of the hits."""
    size = nearest_size(rate * (65e-6 if rate < SLICE_BELOW else 16e-6))
    starts, clear = np.arange(0, len(samples) - size + 1, size), round(CLEAR_SECONDS * rate)
    starts = starts[hits.searchsorted(starts - clear) == hits.searchsorted(starts + size + clear)]
    if len(starts) < LOOKS:
        return np.empty(0)
    starts = starts[np.linspace(0, len(starts) - 1, LOOKS).astype(int)]
    taper = np.sin(np.linspace(0, np.pi, size, dtype=np.float32)) ** 2
    taper *= np.float32(float_gain(samples) if samples.dtype.kind == "f" else 1)
    looks = np.empty((size, LOOKS), np.float32)
    with np.errstate(all="ignore"):
        for look, n in enumerate(starts):
            # Without a norm, NumPy would work in double precision, six times as slowly.
            spectrum = np.fft.fft(to_complex(samples[n : n + size]) * taper, norm="ortho")
            looks[:, look] = abs(spectrum)
        ranked = np.sort(looks)
        levels, upper = ranked[:, LOWER] ** 2, ranked[:, -1 - LOWER] ** 2
        parts = np.median(levels.reshape(-1, PART), axis=1)
        # At an interferer's edge, its own level must count.
        ratios = levels / np.maximum.reduce([np.roll(parts, n) for n in (-1, 0, 1)]).repeat(PART)
    peaks = (levels > np.roll(levels, 1)) & (levels >= np.roll(levels, -1))
    lines = np.flatnonzero(peaks & (ratios > ABOVE) & (upper < STEADY * levels))
    # A fading channel lifts whole stretches of an OFDM signal.
    beside = (lines[:, None] + np.r_[-6:-2, 3:7]) % size
    stands_out = levels[lines] > ABOVE * np.median(levels[beside], axis=1)
    # Where some looks hold a payload and some do not, chance alone can pass those tests.
    in_looks = looks[lines] > IN_LOOK * np.median(looks[beside], axis=1)
    lines = lines[stands_out & (np.count_nonzero(in_looks, axis=1) >= LOOKS - 2 * LOWER)]
    return np.asarray(np.fft.fftfreq(size)[lines[np.argsort(-levels[lines])]])
