"""Signals built from recordings made by others. The benchmarks use them too."""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy.signal import resample_poly

from rxpipe.blocks.kernels.mixer import mix
from rxpipe.sim.channels import Rays
from rxpipe.sim.noise import Noise
from rxpipe.sim.transmitters import FrameTransmitter, Link

RATE = 998.4e6
DW1000_FRAME = 10_000, 188_112


@cache
def _channels(data):
    """Measured by Marcin Kolakowski (CC BY 4.0). The taps far from the first path are noise."""
    with np.load(data / "uwb/measured_channels.npz") as file:
        pairs = zip(file["cir"], file["first_path"].astype(int), strict=True)
        return [taps[max(0, first - 6) : first + 150] for taps, first in pairs]


def unshaped(hertz):
    """For a channel measured at two samples a chip, whose taps hold the pulse already."""
    return np.cos(np.pi / 2 * np.clip(np.abs(hertz) / 49.92e6 - 9, 0, 1)) ** 2 + 0j


def measured(data, frame, snr, seed, offset=0.0):
    """One frame through a measured channel, with 50 us or more of noise on each side."""
    taps = _channels(data)[seed % 360]
    link = Link(
        RATE,
        10 ** (snr / 10),
        unshaped,
        Rays(np.arange(len(taps)) / RATE, taps),
        offset,
        offset / 8e3,
    )
    transmitter = FrameTransmitter(frame, link, seed, start=50_000 + 137.3 * (seed % 37))
    signal = np.zeros(round(transmitter.burst_samples) + 110_000, np.complex64)
    for part in (transmitter, Noise(1, seed)):
        part.apply(signal, 0)
    return signal


def _resampled(signal, old, new):
    return resample_poly(signal, *Fraction(round(new), round(old)).as_integer_ratio()).astype(
        np.complex64
    )


@cache
def _dw1000(data, rate):
    frame = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    signal = _resampled(np.pad(frame, 100_000), RATE, rate)
    low, high = (round((100_000 + edge) * rate / RATE) for edge in DW1000_FRAME)
    return signal / np.sqrt(np.mean(abs(signal[low:high]) ** 2))


def dw1000(data, rate, snr, seed):
    """The real frame, decimated to `rate`, with 100 us on each side and noise at that SNR."""
    signal = _dw1000(data, rate).copy()
    Noise(10 ** (-snr / 10), seed).apply(signal, 0)
    return signal


def wifi(data, rate, inr):
    """The real 802.11n recording, off centre in a stream of `rate`. INR is that of its packets."""
    signal = (
        np.fromfile(data / "uwb/not_uwb_wifi_20Msps.ci16", "<i2")
        .astype(np.float32)
        .view(np.complex64)
    )
    power = np.convolve(abs(signal) ** 2, np.ones(200) / 200).max()
    signal = _resampled(signal, 20e6, rate)
    mix(signal, 0, 0.113 * (rate > 20e6))
    if inr is not None:
        Noise(power * 10 ** (-inr / 10), 0).apply(signal, 0)
    return signal
