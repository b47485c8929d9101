"""UWB transmitters as parts of a scene."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor

import numpy as np

from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.phy.bursts import Pulses, modulate
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.modes import Mode
from rxpipe.blocks.phy.sts import BLOCK_PULSES, StsKey
from rxpipe.blocks.samples import Complexes, Indices
from rxpipe.sim.channels import DIRECT, Rays
from rxpipe.sim.frames import Frame
from rxpipe.sim.pulses import Response, Spectrum, butterworth, peak_delay

TILE_CHIPS = 2**13


@dataclass(frozen=True)
class Link:
    """Everything between a transmitter's chips and the receiver's samples."""

    rate: float
    power: float = 1.0
    """While it sends, within the receiver's band."""
    shape: Spectrum = butterworth
    rays: Rays = DIRECT
    carrier_offset: float = 0.0
    clock_ppm: float = 0.0
    amplitude_noise: float = 0.0
    sts_key: StsKey | None = None


def next_channel_link(link: Link) -> Link:
    """From 499.2 MHz higher up. Its `power` is what the receiver's band lets in."""
    spacing = CHIP_RATE * (1 + 1e-6 * link.clock_ppm)  # One crystal makes chips and carrier.
    return replace(link, carrier_offset=link.carrier_offset + spacing)


class Transmitter(ABC):
    """Sends a burst of `chips` chips at sample `start`, and again every `period` samples."""

    only: int | None = None
    left_out: Container[int] = ()
    """It sends `only` the burst of this number, and none of those that are `left_out`."""

    def __init__(
        self, link: Link, seed: int, start: float, period: float | None, chips: int, density: float
    ) -> None:
        self.link, self._seed, self._start, self.period, self._chips = (
            link,
            seed,
            start,
            period,
            chips,
        )
        self._chip_samples = link.rate / (CHIP_RATE * (1 + 1e-6 * link.clock_ppm))
        self._response = Response(link.shape, link.rays, link.rate, link.carrier_offset)
        self._amplitude = np.float32(np.sqrt(link.power * self._chip_samples / density))
        self.burst_samples = chips * self._chip_samples

    @abstractmethod
    def _pulses(self, burst: int, low: int, high: int) -> Iterator[Pulses]:
        """At least the pulses of one burst from chip `low` to `high`."""

    def truth(self, burst: int, began: float) -> dict[str, object]:
        """What a receiver should find in the burst that begins at this sample."""
        return {}

    def bursts(self, start: float, stop: float) -> Iterator[tuple[int, float]]:
        """The number and the first sample of each burst that overlaps a range."""
        period = self.period or 2.0**62
        first = max(0, floor((start - self._start - self.burst_samples) / period) + 1)
        for burst in range(first, ceil((stop - self._start) / period)):
            if self.only in (None, burst) and burst not in self.left_out:
                yield burst, self._start + burst * period

    def apply(self, signal: Complexes, start: int) -> None:
        low, high = start - self._response.taps, start + len(signal) + ceil(self._response.lead)
        if not (bursts := list(self.bursts(low, high))):
            return
        head = max(0, floor(bursts[0][1] - self._response.lead) - 2 - start)
        tail = ceil(bursts[-1][1] + self.burst_samples) + self._response.taps + 2 - start
        signal, start = signal[head:tail], start + head
        own = np.zeros_like(signal)
        for burst, began in bursts:
            first = max(0, floor((low - began) / self._chip_samples))
            last = min(self._chips, ceil((high - began) / self._chip_samples))
            for chips, signs in self._pulses(burst, first, last):
                self._response.add(own, chips * self._chip_samples + (began - start), signs)
        mix(own, start, self.link.carrier_offset / self.link.rate)
        signal += self._amplitude * own


class BpmTransmitter(Transmitter):
    """The paper's signal: BPM-BPSK with no preamble, endless unless `seconds` is given."""

    def __init__(
        self,
        mode: Mode,
        link: Link,
        seed: int,
        start: float = 0.0,
        period: float | None = None,
        seconds: float | None = None,
    ) -> None:
        self._mode, self._code = mode, 9 if mode.prf_mhz > 20 else 4
        symbols = max(1, round((seconds or 1e6) * mode.symbol_rate))
        super().__init__(link, seed, start, period, symbols * mode.symbol_chips, 1 / mode.n_burst)

    def _pulses(self, burst: int, low: int, high: int) -> Iterator[Pulses]:
        mode = self._mode
        for tile in range(low // TILE_CHIPS, ceil(high / TILE_CHIPS)):
            first = tile * TILE_CHIPS
            symbols = min(TILE_CHIPS, self._chips - first) // mode.symbol_chips
            bits = np.random.default_rng([self._seed, burst, tile]).integers(0, 2, (symbols, 2))
            chips, signs = modulate(
                mode, 2 * bits[:, 0] + bits[:, 1], self._code, first // mode.n_burst
            )
            yield Pulses(chips + first, signs)


class FrameTransmitter(Transmitter):
    def __init__(
        self, frame: Frame, link: Link, seed: int, start: float = 0.0, period: float | None = None
    ) -> None:
        self.frame, self._seed, self.link = frame, seed, link
        self._latest: tuple[int, tuple[Pulses, int]] | None = None
        pulses, chips = self._frame(0)
        super().__init__(link, seed, start, period, chips, len(pulses.chips) / chips)

    def _frame(self, burst: int) -> tuple[Pulses, int]:
        if (latest := self._latest) is None or latest[0] != burst:
            rng = np.random.default_rng([self._seed, burst])
            (chips, sizes), length = self.frame.pulses(rng, self.psdu(burst), self._sts(burst))
            if self.link.amplitude_noise:
                sizes = sizes * rng.normal(1, self.link.amplitude_noise, len(sizes))
            self._latest = latest = burst, (Pulses(chips, sizes), length)
        return latest[1]

    def _sts(self, burst: int) -> Indices | None:
        blocks, key = -(-self.frame.sts_pulses // BLOCK_PULSES), self.link.sts_key
        return key.signs(burst * blocks, blocks) if key else None

    def psdu(self, burst: int) -> bytes:
        return self.frame.psdu_of(np.random.default_rng([self._seed, burst, 1]), burst)

    @cached_property
    def rmarker_samples(self) -> float:
        """From a burst's start to the peak of the first path's pulse after the SFD."""
        link = self.link
        delay = float(link.rays.delays.min()) + peak_delay(link.shape, link.rate)
        return self.frame.rmarker_chips * self._chip_samples + delay * link.rate

    def truth(self, burst: int, began: float) -> dict[str, object]:
        frame = self.frame
        return {
            "code_index": frame.code,
            "sts_packet": frame.sp,
            "rmarker_sample": round(began + self.rmarker_samples, 3),
            **({} if frame.sp == 3 else {"psdu": self.psdu(burst).hex()}),
        }

    def _pulses(self, burst: int, low: int, high: int) -> Iterator[Pulses]:
        chips, signs = self._frame(burst)[0]
        wanted = slice(*np.searchsorted(chips, [low, high]))
        yield Pulses(chips[wanted], signs[wanted])
