"""Parts of a scene that change all of it: the faults of a receiver's front end."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Complexes
from rxpipe.sim.interference import TILE_SAMPLES, tiles


@dataclass(frozen=True)
class GainStep:
    decibels: float
    sample: int

    def apply(self, signal: Complexes, start: int) -> None:
        signal[max(0, self.sample - start) :] *= 10 ** (self.decibels / 20)


class PhaseNoise:
    """A locked oscillator's: flat to 100 kHz, and then falling 20 dB a decade."""

    TONES, HOLD_SECONDS = 32, 30e-9

    def __init__(self, degrees: float, rate: float, seed: int) -> None:
        rng, self._hold = np.random.default_rng(seed), max(1, round(self.HOLD_SECONDS * rate))
        hertz = 10 ** (4 + 2 * (np.arange(self.TONES) + rng.random(self.TONES)) / self.TONES)
        powers = hertz / (1 + (hertz / 100e3) ** 2)
        self._sizes = np.radians(degrees) * np.sqrt(2 * powers / powers.sum())
        self._turns, self._firsts = hertz * self._hold / rate, rng.random(self.TONES)

    def apply(self, signal: Complexes, start: int) -> None:
        first, skipped = divmod(start, self._hold)
        steps = first + np.arange((skipped + len(signal)) // self._hold + 1)
        turns = (np.outer(steps, self._turns) + self._firsts) % 1
        phases = np.cos(2 * np.pi * turns.astype(np.float32)) @ self._sizes
        waves = np.exp(1j * phases).astype(np.complex64)
        signal *= waves.repeat(self._hold)[skipped:][: len(signal)]


@dataclass(frozen=True)
class Clipper:
    level: float

    def apply(self, signal: Complexes, start: int) -> None:
        values = signal.view(np.float32)
        values.clip(-self.level, self.level, out=values)


@dataclass(frozen=True)
class GainSteps:
    """A gain control that jumps at random times, within a range of `decibels`."""

    decibels: float
    per_sample: float
    seed: int

    def apply(self, signal: Complexes, start: int) -> None:
        for first, rng in tiles(self.seed, start, start + len(signal)):
            steps = np.sort(
                rng.integers(0, TILE_SAMPLES, rng.poisson(self.per_sample * TILE_SAMPLES))
            )
            edges = np.maximum(np.r_[0, steps, TILE_SAMPLES] + first - start, 0)
            for low, high in pairwise(edges):
                signal[low:high] *= 10 ** (self.decibels * (rng.random() - 0.5) / 20)


@dataclass(frozen=True)
class IqImbalance:
    decibels: float
    degrees: float

    def apply(self, signal: Complexes, start: int) -> None:
        angle, gain = np.radians(self.degrees), 10 ** (self.decibels / 20)
        signal.imag = gain * (np.cos(angle) * signal.imag + np.sin(angle) * signal.real)


@dataclass(frozen=True)
class Quantiser:
    """A converter of this many bits, which clips at full scale."""

    bits: int

    def apply(self, signal: Complexes, start: int) -> None:
        values, steps = signal.view(np.float32), 2 ** (self.bits - 1)
        values[:] = np.clip(np.rint(values * steps), -steps, steps - 1) / steps


SKEW_MARGIN = 64
"""A delay's filter reaches so many samples either way."""


def skewed(signal: Complexes, samples: float) -> Complexes:
    """With Q delayed by so many samples, which need not be whole."""
    if abs(samples) > SKEW_MARGIN / 4:
        raise InputError(f"--iq-skew must be within {SKEW_MARGIN // 4} samples")
    times = np.arange(-SKEW_MARGIN, SKEW_MARGIN + 1) - samples
    taps = np.sinc(times) * np.cos(np.pi / 2 * times / (SKEW_MARGIN + abs(samples))) ** 2
    late = np.convolve(signal.imag, taps)[SKEW_MARGIN:-SKEW_MARGIN]
    return np.asarray(signal.real + 1j * late, np.complex64)
