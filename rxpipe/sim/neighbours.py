"""What shares the band with UWB, or what a front end adds, and has cycles or lines of its own."""

from collections.abc import Callable
from functools import lru_cache
from math import floor
from typing import Any, ClassVar

import numpy as np

from rxpipe.blocks.samples import Complexes, Indices
from rxpipe.sim.interference import Tone


def _paste(signal: Complexes, start: int, clip: Complexes, at: int) -> None:
    part = signal[max(0, at - start) : max(0, at - start + len(clip))]
    part += clip[max(0, start - at) :][: len(part)]


CARRIER_HZ = 78_125.0
"""Between the subcarriers of Wi-Fi."""


class Wifi:
    """802.11ax and be packets, about one in 240 us, each through a channel of its own.

    Each has the legacy training fields and four header symbols, repeated in every 20 MHz, and then
    data. It is made from its subcarriers, so a band that holds only part of it gets that part.
    """

    SLOT_SECONDS = 240e-6
    _SHORT = np.sqrt(13 / 6) * (1 + 1j) * np.array([1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1])
    _LONG = np.array(
        ["-0+".index(c) - 1 for c in "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"]
    )
    _TURNS: ClassVar[dict[int, list[complex]]] = {
        20: [1],
        40: [1, 1j],
        80: [1, -1, -1, -1],
        160: [1, -1, -1, -1] * 2,
    }
    """Of each 20 MHz. With 320 MHz, the upper half is the lower one negated."""

    def __init__(self, power: float, rate: float, seed: int, mhz: int, offset: float) -> None:
        self._amplitude, self._rate, self._seed = np.sqrt(power), rate, seed
        self._mhz, self._offset = mhz, offset
        self._packet = lru_cache(2)(self._make)

    def apply(self, signal: Complexes, start: int) -> None:
        slot = self.SLOT_SECONDS * self._rate
        for number in range(floor(start / slot), floor((start + len(signal)) / slot) + 1):
            delay, clip = self._packet(number)
            _paste(signal, start, clip, round(number * slot) + delay)

    def back_to_back(self, count: int) -> Complexes:
        """So many samples of packets with no pause between them."""
        clips: list[Complexes] = []
        while sum(map(len, clips)) < count:
            clips.append(self._make(len(clips))[1])
        return np.concatenate(clips)[:count]

    def _make(self, number: int) -> tuple[int, Complexes]:
        rng, bands = np.random.default_rng([self._seed, number]), self._mhz // 20
        turns = np.array(self._TURNS.get(self._mhz) or [*self._TURNS[160], *[-1, 1, 1, 1] * 2])
        legacy = (
            (np.arange(bands) - (bands - 1) / 2)[:, None] * 64 + np.arange(-26, 27)
        ).ravel() * 4
        short = np.zeros(53, complex)
        short[2::4] = self._SHORT
        headers = [rng.choice((-1, 1), 53) * abs(self._LONG) for _ in range(4)]
        symbols: list[tuple[Any, Complexes, float, float]] = [
            (legacy, np.outer(turns, tones).ravel(), prefix, length)
            for tones, prefix, length in [
                (short, 0.0, 8e-6),
                (self._LONG, 1.6e-6, 8e-6),
                *((header, 0.8e-6, 4e-6) for header in headers),
            ]
        ]
        used = np.r_[12 - 128 * bands : -2, 3 : 128 * bands - 11]
        for _ in range(6):
            symbols.append((used, 1j ** (rng.integers(0, 4, len(used)) + 0.5), 0.8e-6, 13.6e-6))
        gains = rng.normal(size=(24, 2)) @ [1, 1j] * np.exp(-np.arange(24) / 6)
        channel = np.fft.fft(gains / np.linalg.norm(gains), 5120)  # Paths 2.5 ns apart.
        parts = [self._symbol(*symbol, channel) for symbol in symbols]
        delay = round(self._rate * rng.uniform(20e-6, 100e-6))
        return delay, (self._amplitude * np.concatenate(parts)).astype(np.complex64)

    def _symbol(
        self,
        carriers: Indices,
        values: Complexes,
        prefix: float,
        seconds: float,
        channel: Complexes,
    ) -> Complexes:
        places = carriers.astype(int)
        spectrum = np.zeros(np.ptp(places) + 1, complex)
        heard = np.abs(places * CARRIER_HZ + self._offset) < 0.47 * self._rate
        spectrum[places - places[0]] = values * channel[places] * heard / np.linalg.norm(values)
        lowest = places[0] * CARRIER_HZ + self._offset
        return _synthesis(len(spectrum), lowest, prefix, seconds, self._rate)(spectrum)


@lru_cache(16)
def _synthesis(
    carriers: int, lowest: float, prefix: float, seconds: float, rate: float
) -> Callable[[Complexes], Complexes]:
    """A chirp z-transform, which puts an OFDM symbol's carriers on the samples."""
    from scipy.signal import CZT

    times, turn = np.arange(round(seconds * rate)) / rate - prefix, 2j * np.pi * CARRIER_HZ
    transform = CZT(carriers, len(times), np.exp(turn / rate), np.exp(turn * prefix))
    wave = np.exp(2j * np.pi * lowest * times)
    return lambda spectrum: np.asarray(transform(spectrum) * wave)


class Radar:
    """Chirps of 2 us across 20 MHz, one in 100 us."""

    def __init__(self, power: float, rate: float, seed: int) -> None:
        rng, times = np.random.default_rng(seed), np.arange(round(2e-6 * rate)) / rate - 1e-6
        sweep = min(20e6, rate / 2)
        middle = rng.uniform(-1, 1) * min(200e6, 0.45 * rate - sweep / 2)
        turns = middle * times + sweep / 4e-6 * times**2
        self._pulse = (np.sqrt(power) * np.exp(2j * np.pi * turns)).astype(np.complex64)
        self._period = round(100e-6 * rate)
        self._first = int(rng.integers(self._period))

    def apply(self, signal: Complexes, start: int) -> None:
        earlier = start - (start - self._first) % self._period
        for at in range(earlier, start + len(signal), self._period):
            _paste(signal, start, self._pulse, at)


class Lines:
    """Steady tones that share a power, at random phases. Frequencies are in cycles a sample."""

    def __init__(self, power: float, frequencies: list[float], seed: int) -> None:
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(frequencies))
        self._tones = [
            Tone(power / len(frequencies), frequency, phase)
            for frequency, phase in zip(frequencies, phases.tolist(), strict=True)
        ]

    @classmethod
    def spur_comb(cls, power: float, rate: float, seed: int, spacing: float) -> "Lines":
        """A digital clock's harmonics, across the channel."""
        reach = min(240e6, 0.45 * rate)
        lowest = np.random.default_rng(seed).uniform(0, min(spacing, reach)) - reach
        return cls(power, (np.arange(lowest, reach, spacing) / rate).tolist(), seed)

    @classmethod
    def interleaving(cls, power: float, seed: int) -> "Lines":
        """The offsets of eight converters that take turns."""
        return cls(power, [n / 8 for n in range(8)], seed)

    def apply(self, signal: Complexes, start: int) -> None:
        for tone in self._tones:
            tone.apply(signal, start)
