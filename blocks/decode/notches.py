"""Filling in the bands that were cut out of an impulse response.

A notch gives each path strong sidelobes, which pass for earlier paths. A channel has few paths, so
the strongest taps are taken for true, their spectrum fills the notch, and the threshold is lowered:

    s = shrink(h, threshold)          H = measured + (1 - gain) S
"""

import math

import numpy as np

from rxpipe.blocks.decode.channel import TAPS, Channel, fft_of_taps
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Complexes, Floats

ROUNDS, FALL = 40, 0.9
"""The threshold falls by this factor in each round, to 37 dB under the strongest tap,"""
ABOVE_NOISE = 3.0
"""but not below so many deviations of the noise."""


@helper
def fill_notches(channel: Channel, gains: Floats, taps_rate: float, out: Complexes) -> None:
    """Correct `out`, which holds the channel's taps as measured through these `gains`.

    They lie on a circle of the sample rate, and `taps_rate` is that of the taps as a share of it.
    """
    sparse, missing, parts = channel.weights, channel.spectrum, len(gains)
    noise, threshold = math.sqrt(channel.estimate.variance / channel.estimate.symbols), 0.0
    for n in range(TAPS):
        threshold = max(threshold, abs(out[n]))
    for _ in range(ROUNDS):
        threshold = max(FALL * threshold, ABOVE_NOISE * noise)
        for n in range(TAPS):
            power = out[n].real ** 2 + out[n].imag ** 2 + 1e-30
            sparse[n] = out[n] * np.float32(max(0.0, 1 - threshold**2 / power))
        fft_of_taps(channel, sparse, sparse)
        for k in range(-TAPS // 2, TAPS // 2):
            part = math.floor(k / TAPS * taps_rate * parts)
            lost = 1 - gains[part] if 2 * abs(part) < parts else 0.0
            missing[-k] = sparse[k] * np.float32(
                lost / TAPS
            )  # Reversed, so that an FFT inverts it.
        fft_of_taps(channel, missing, missing)
        for n in range(TAPS):
            out[n] = channel.taps[n] + missing[n]
