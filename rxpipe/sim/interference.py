"""Parts of a scene that are other signals than UWB."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import floor

import numpy as np

from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.samples import Complexes

TILE_SAMPLES = 2**16


@dataclass(frozen=True)
class Tone:
    """At 0 cycles per sample, it is DC."""

    power: float
    cycles_per_sample: float = 0.0
    phase: float = 0.6

    def apply(self, signal: Complexes, start: int) -> None:
        own = np.full_like(signal, np.sqrt(self.power) * np.exp(1j * self.phase))
        mix(own, start, self.cycles_per_sample)
        signal += own


class Ofdm:
    """The paper's WiMAX interferer: 200 of 256 QPSK carriers in 20 MHz, with a quarter prefix.

    Its Rayleigh channel has 20 taps 50 ns apart, whose power falls by 1/e every five. They fit
    within the prefix, so the channel is applied carrier by carrier. Symbol edges stay sharp.
    """

    SPACING = 20e6 / 256
    CARRIERS = np.r_[-100:0, 1:101]
    POINTS = 8192
    """Of a symbol's waveform, between which it is interpolated: the images are 70 dB down."""

    def __init__(self, power: float, rate: float, seed: int, offset: float | None = None) -> None:
        rng, taps = np.random.default_rng(seed), np.arange(20)
        gains = rng.normal(size=(20, 2)) @ [1, 1j] * np.exp(-taps / 10)
        channel = np.exp(-2j * np.pi * np.outer(self.CARRIERS, taps) / 256) @ gains
        self._channel = channel * np.sqrt(power) / np.linalg.norm(channel)
        self._useful = rate / self.SPACING
        self._period, self._seed = 1.25 * self._useful, seed
        self._delay = rng.random() * self._period
        reach = max(0.0, min(240e6, rate / 2 - 10e6))
        self._shift = (rng.uniform(-reach, reach) if offset is None else offset) / rate

    def apply(self, signal: Complexes, start: int) -> None:
        own, now = np.zeros_like(signal), start + self._delay
        for symbol in range(floor(now / self._period), floor((now + len(own)) / self._period) + 1):
            quadrants = np.random.default_rng([self._seed, symbol]).integers(
                0, 4, len(self.CARRIERS)
            )
            spectrum = np.zeros(self.POINTS, np.complex64)
            spectrum[self.CARRIERS] = self._channel * np.exp(0.5j * np.pi * (quadrants + 0.5))
            began = symbol * self._period - now
            low, high = (
                max(0, floor(edge) + 1) for edge in (began, (symbol + 1) * self._period - now)
            )
            step = self.POINTS / self._useful
            _read_round(
                np.fft.ifft(spectrum, norm="forward"), (low - began) * step, step, own[low:high]
            )
        mix(own, start, self._shift)
        signal += own


@kernel
def _read_round(cycle: Complexes, first: float, step: float, out: Complexes) -> None:
    """Interpolate a periodic waveform whose length is a power of two."""
    mask = len(cycle) - 1
    for n in range(len(out)):
        place = first + n * step
        below, above = cycle[int(place) & mask], cycle[(int(place) + 1) & mask]
        out[n] = below + np.float32(place - int(place)) * (above - below)


def tiles(seed: int, start: int, stop: int) -> Iterator[tuple[int, np.random.Generator]]:
    for tile in range(max(0, start) // TILE_SAMPLES, stop // TILE_SAMPLES + 1):
        yield tile * TILE_SAMPLES, np.random.default_rng([seed, tile])


@dataclass(frozen=True)
class Bursts:
    """White noise at random times, for up to `longest` samples. With a length of 1, clicks."""

    power: float
    per_sample: float
    seed: int
    longest: int = 1

    def apply(self, signal: Complexes, start: int) -> None:
        for first, rng in tiles(self.seed, start - self.longest, start + len(signal)):
            for place in rng.integers(0, TILE_SAMPLES, rng.poisson(self.per_sample * TILE_SAMPLES)):
                length = round(self.longest ** rng.random())
                burst = rng.standard_normal(2 * length, np.float32).view(np.complex64)
                begin = first + int(place) - start
                part = signal[max(0, begin) : max(0, begin + length)]
                part += np.sqrt(self.power / 2) * burst[max(0, -begin) :][: len(part)]
