"""Cutting narrowband interferers out of an event's samples."""

import numpy as np

from rxpipe.blocks.hrp import CHIP_RATE
from rxpipe.blocks.samples import Complexes

PART_HZ = 4e6
"""Several of a preamble's lines, so that its comb does not look like interference."""
HOT = 12.0
PROBES = 64


def without_interferers(x: Complexes, rate: float) -> Complexes:
    """`x` scaled to about unit power, less any parts of the band that stand far above the rest."""
    parts = 2 ** int(np.log2(max(1, rate / PART_HZ)))
    rows = x[: len(x) // parts * parts].reshape(-1, parts)
    rows = rows[:: len(rows) // PROBES + 1].astype(complex)
    x = x * np.float32(1 / (np.sqrt(np.mean(np.abs(rows) ** 2)) or 1))
    if parts < 16:
        return x
    levels = np.mean(np.abs(np.fft.fft(rows * np.hanning(parts))) ** 2, axis=0)
    in_channel = np.abs(np.fft.fftfreq(parts, 1 / rate)) < CHIP_RATE / 2
    hot = levels > HOT * np.median(levels[in_channel])
    if not hot.any():
        return x
    hot |= np.roll(hot, 1) | np.roll(hot, -1)
    each = 2 ** int(np.ceil(np.log2(len(x) / parts)))
    spectrum = np.fft.fft(x, parts * each)
    spectrum[np.roll(np.repeat(hot, each), -(each // 2))] = 0
    return np.fft.ifft(spectrum)[: len(x)]
