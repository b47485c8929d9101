"""Cutting narrowband interferers out of an event's samples."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.lanes import float_gain
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Samples, from_complex, to_complex

PART_HZ = 4e6
"""Several of a preamble's lines, so that its comb does not look like interference."""
HOT = 12.0
PROBES = 32


def cleaned(samples: Samples, rate: float) -> Samples:
    """Less any parts of the band that stand far above the rest, with floats finite and near 1."""
    if samples.dtype.kind == "f":
        gain = float_gain(samples)
        if not (2**-16 < gain < 2**16 and np.isfinite(samples.sum())):
            samples = np.nan_to_num(samples * np.float32(gain), posinf=0, neginf=0)
    parts = 2 ** int(np.log2(max(1, rate / PART_HZ)))
    if parts < 16:
        return samples
    rows = samples[: len(samples) // parts * parts].reshape(-1, parts, 2)
    probes = to_complex(rows[:: len(rows) // PROBES + 1].reshape(-1, 2)).reshape(-1, parts)
    levels = np.mean(np.abs(np.fft.fft(probes * np.hanning(parts))) ** 2, axis=0)
    in_channel = np.abs(np.fft.fftfreq(parts, 1 / rate)) < CHIP_RATE / 2
    hot = levels > HOT * np.median(levels[in_channel])
    if not hot.any():
        return samples
    hot |= np.roll(hot, 1) | np.roll(hot, -1)
    each = 2 ** int(np.ceil(np.log2(len(samples) / parts)))
    spectrum = np.fft.fft(to_complex(samples), parts * each)
    spectrum[np.roll(np.repeat(hot, each), -(each // 2))] = 0
    return from_complex(np.fft.ifft(spectrum)[: len(samples)])
