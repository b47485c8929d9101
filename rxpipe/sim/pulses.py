"""Pulse shapes, and the sampled response of a pulse through a channel and the receiver's filter."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from rxpipe.blocks.kernels.pulse_train import PHASES, PulseTable
from rxpipe.blocks.phy.channels import CHIP_RATE, WIDE_CHANNELS
from rxpipe.blocks.samples import Complexes, Floats
from rxpipe.sim.channels import Rays

Spectrum = Callable[[Floats], Complexes]

PRECURSOR_SECONDS = 4e-9


def butterworth(hertz: Floats) -> Complexes:
    """The paper's pulse: eighth order, 3 dB down at +-250 MHz."""
    poles = np.exp(1j * np.pi * (np.arange(8) + 4.5) / 8)
    return np.asarray(1 / np.prod(1j * hertz[:, None] / 250e6 - poles, axis=1))


def _raised_cosine(hertz: Floats, flat: float, zero: float) -> Floats:
    return np.asarray(
        np.cos(np.pi / 2 * np.clip((np.abs(hertz) - flat) / (zero - flat), 0, 1)) ** 2
    )


def root_raised_cosine(hertz: Floats, width: float = CHIP_RATE) -> Complexes:
    """The standard's reference pulse: a roll-off of 0.5, in a channel of this width."""
    return np.sqrt(_raised_cosine(hertz, width / 4, 3 * width / 4)).astype(complex)


SHAPES: dict[str, Spectrum] = {
    "butterworth": butterworth,
    "rrc": root_raised_cosine,
    **{f"ch{n}": partial(root_raised_cosine, width=hertz) for n, hertz in WIDE_CHANNELS.items()},
}


@cache
def faulty(shape: Spectrum, width: float, precursor: float) -> Spectrum:
    """Stretched in time, and with a smaller copy before it."""

    def spectrum(hertz: Floats) -> Complexes:
        early = precursor * np.exp(2j * np.pi * PRECURSOR_SECONDS * hertz)
        return np.asarray(shape(width * hertz) * (1 + early))

    return shape if (width, precursor) == (1, 0) else spectrum


@cache
def peak_delay(shape: Spectrum, rate: float) -> float:
    """From a pulse's time to its peak in the receiver's band, in seconds."""
    hertz, peak = np.linspace(-1, 1, 201) * min(1e9, rate / 2), 3.5e-9
    spectrum = shape(hertz) * _raised_cosine(hertz, 0.45 * rate, 0.5 * rate)
    for step in 100e-12, 1e-12:
        times = peak + np.arange(-60, 61) * step
        peak = times[np.abs(np.exp(2j * np.pi * np.outer(times, hertz)) @ spectrum).argmax()]
    return float(peak)


class Response(PulseTable):
    """What one pulse adds to the samples, with unit energy. `offset` is its carrier in the band."""

    def __init__(self, shape: Spectrum, rays: Rays, rate: float, offset: float = 0.0) -> None:
        lead = max(32, round(30e-9 * rate))  # For the ringing before the pulse's time.
        # A slice far off the carrier turns many times in a sample, so it needs finer times.
        phases = PHASES << int(np.log2(1 + 2 * abs(offset) / rate))
        taps = -(-(2 * lead + round(rays.delays.max() * rate)) // 32) * 32
        fine = np.zeros(taps * phases, complex)
        np.add.at(fine, np.rint((rays.delays * rate + lead) * phases).astype(int), rays.gains)
        hertz = np.fft.fftfreq(len(fine), 1 / (rate * phases))
        band = np.abs(hertz + offset) < rate / 2
        spectrum = np.zeros_like(fine)
        front_end = _raised_cosine(hertz[band] + offset, 0.45 * rate, 0.5 * rate)
        spectrum[band] = np.fft.fft(fine)[band] * shape(hertz[band]) * front_end
        fine = np.fft.ifft(spectrum)
        super().__init__(fine * np.sqrt(phases) / np.linalg.norm(fine), lead, phases)
