"""Signals built from recordings made by others. The benchmarks use them too."""

import json
from fractions import Fraction
from functools import cache

import numpy as np
from frames import in_noise
from scipy.signal import resample_poly

from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.phy.modes import HPRF_MODES
from rxpipe.sim.channels import Rays
from rxpipe.sim.frames import Frame
from rxpipe.sim.noise import Noise
from rxpipe.sim.transmitters import Link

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


def measured_link(data, number, snr, rate=RATE, ppm=0.0, carrier=8e9):
    """Through one of the 360 channels, over noise of power 1, from a crystal that is `ppm` off."""
    taps = _channels(data)[number % 360]
    rays = Rays(np.arange(len(taps)) / RATE, taps)
    return Link(rate, 10 ** (snr / 10), unshaped, rays, 1e-6 * ppm * carrier, ppm)


def measured(data, frame, snr, seed, offset=0.0):
    """One frame through a measured channel, with 50 us or more of noise on each side."""
    return in_noise(frame, measured_link(data, seed, snr, ppm=offset / 8e3), seed)[0]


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


def modes(data):
    """The MathWorks generator's frames: each file's entry in the manifest, and it as a `Frame`."""
    for entry in json.loads((data / "uwb/modes/manifest.json").read_text()):
        config = entry["config"]
        prf, constraint = config.get("MeanPRF", 62.4), config.get("ConstraintLength", 3)
        hprf = [m.mbps for m in HPRF_MODES if (m.prf_mhz, m.constraint) == (prf, constraint)]
        mbps, sfd = config.get("DataRate", [*hprf, 6.81][0]), config.get("SFDNumber", 0)
        frame = Frame(
            code=config["CodeIndex"],
            sync=config["PreambleDuration"],
            spacing=64 if prf == 3.9 else 16,
            sfd=f"4z-{sfd}" if sfd else "long" if mbps == 0.11 else "short",
            sp=config["STSPacketConfiguration"],
            sts=config.get("STSSegmentLength", 64),
            segments=config.get("NumSTSSegments", 1),
            mbps=mbps,
            phr=config.get("PHRDataRate", 0.85),
            hop="short",
            ranging=config["Ranging"],
            psdu=bytes.fromhex(entry["psdu"]),
        )
        yield data / "uwb/modes" / entry["file"], entry, frame
