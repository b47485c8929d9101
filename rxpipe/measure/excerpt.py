"""One frame's samples as they were stored, and reading them on the transmitter's own chips."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.messages import Detection
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Complexes, Floats, Samples, to_complex, to_float
from rxpipe.blocks.sinks.evidence import Evidence
from rxpipe.blocks.sources.base import Stored

BEFORE_SECONDS, AFTER_SECONDS = 0.55e-3, 1.2e-3
"""The most that is measured around RMARKER."""
FLAT_SHARE = 0.9
"""Of the band that a sample rate allows."""


@dataclass
class Excerpt:
    number: int
    detection: Detection
    found: DecodedFrame
    stored: Stored
    start: int
    """The position of its first sample."""
    rate: float
    """Of positions. The stored samples may be faster."""
    mirrored: bool
    overlapped: bool

    @property
    def flat_hz(self) -> float:
        """How far the band reaches on both sides of the carrier."""
        rate, center = self.stored.rate, self.stored.center
        if self.stored.samples.shape[1] == 2:
            return (FLAT_SHARE / 2 - abs(center)) * rate
        return FLAT_SHARE * min(center % 0.5, -center % 0.5) * rate

    def chips_held(self, chip_samples: float) -> range:
        """Counting from RMARKER."""
        rmarker = self.found.start + self.found.rmarker - self.start
        length = len(self.stored.samples) * self.rate / self.stored.rate
        return range(-int(rmarker / chip_samples), int((length - rmarker) / chip_samples))

    @cached_property
    def _spectrum(self) -> Complexes:
        samples = self.stored.samples
        values: Samples = to_complex(samples) if samples.shape[1] == 2 else to_float(samples)[:, 0]
        values = np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        values /= max(float(np.abs(values).max()), 1e-30)
        return np.asarray(fft.fft(values, _quick_size(len(values) + 64)))

    def read(self, chips: range, points: int, chip_samples: float, offset_hz: float) -> Complexes:
        """At so many points a chip, with the carrier's offset removed, and no longer mirrored."""
        size, rate, received = len(self._spectrum), self.stored.rate, self.found
        carrier = (self.stored.center + offset_hz / rate) * size
        reach = int(min(self.flat_hz / FLAT_SHARE, 0.49 * points * CHIP_RATE) / rate * size)
        lowest, scale = round(carrier) - reach, rate / self.rate / size
        bins = self._spectrum.take(np.arange(lowest, lowest + 2 * reach), mode="wrap")
        rmarker = received.start + received.rmarker - self.start
        first, stop = (
            scale * (rmarker + chip * chip_samples) for chip in (chips.start, chips.stop)
        )
        times = np.linspace(first, stop, len(chips) * points, endpoint=False)
        signal = _sum_at(bins, times) * _waves((lowest - carrier) * times) / np.float32(size)
        return np.asarray(signal.conj() if self.mirrored else signal)


def _quick_size(least: int) -> int:
    """With factors up to 5, as for a real FFT. Those of 7 and 11 take a third longer."""
    return int(fft.next_fast_len(least, real=True))


def _waves(turns: Floats) -> Complexes:
    waves, angles = (
        np.empty(len(turns), np.complex64),
        (2 * np.pi * (turns - np.rint(turns))).astype(np.float32),
    )
    waves.real, waves.imag = np.cos(angles), np.sin(angles)
    return waves


def _sum_at(bins: Complexes, times: Floats) -> Complexes:
    """The sum of bins[m] exp(j 2 pi m t) at even times, which interpolates exactly.

    It is Bluestein's transform. SciPy's works in double precision, and takes four times as long.
    """
    step, lags = (
        (times[-1] - times[0]) / (len(times) - 1),
        np.arange(1 - len(bins), len(times), dtype=float),
    )
    chirp, size = _waves(step * lags**2 / 2), _quick_size(len(lags))
    turned = bins * chirp[len(bins) - 1 :: -1] * _waves(times[0] * np.arange(len(bins)))
    sums = fft.ifft(fft.fft(turned, size) * fft.fft(chirp.conj(), size))
    return np.asarray(sums[len(bins) - 1 : len(lags)] * chirp[len(bins) - 1 :])


def excerpt_of(number: int, evidence: Evidence, found: DecodedFrame) -> Excerpt | None:
    """None if a live source has lost the samples."""
    source, around = evidence.source, evidence.surroundings
    rmarker = found.preamble_end
    start = max(around.start, rmarker - round(BEFORE_SECONDS * source.rate))
    stop = min(around.stop, rmarker + round(AFTER_SECONDS * source.rate))
    stored = source.stored(start, stop)
    own = start, source.rate, evidence.mirrored, evidence.overlapped
    return stored and Excerpt(number, evidence.detection, found, stored, *own)
