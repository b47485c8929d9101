"""Taking one UWB channel out of a wide or real-valued recording: shift, filter and decimate."""

import logging
from bisect import bisect_right
from dataclasses import replace
from threading import Event

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Samples, SampleType, from_complex, to_complex, to_float
from rxpipe.blocks.sources.base import Items, Mark, Source
from rxpipe.blocks.sources.recording import Capture, Recording, items_of
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

LEAST_RATE = 900e6
"""Decimation stops above this, where every feature of the channel still fits."""
HALF_TAPS = 8
"""Of the filter, in output samples. With a Kaiser window it is flat to 0.39 of the output rate."""
INPUT_CHUNK_SAMPLES = 2**21


def tuned(recording: Recording, channel: float | None) -> "Recording | Tuner":
    """The recording itself, if it is complex and already on the channel or within it."""
    center, rate = recording.center_freq, recording.rate
    if not recording.sample_type.is_complex:
        return Tuner(recording, channel)
    if channel is None:
        return recording
    if center is None:
        log.info("%s has no centre frequency, so it is taken to be the channel's", recording.name)
        recording.captures = [
            replace(c, mark=Mark(c.mark.time_ns, channel)) for c in recording.captures
        ]
        recording.center_freq = channel
        return recording
    tunings = [c.mark.center_freq for c in recording.captures if c.mark.center_freq is not None]
    furthest = max(abs(tuning - channel) for tuning in tunings)
    if furthest + rate / 2 <= 0.55 * CHIP_RATE or (not furthest and rate < 2 * LEAST_RATE):
        return recording
    return Tuner(recording, channel)


class Tuner(Source):
    """Any range is computed from the recording when asked for, so workers share the cost."""

    def __init__(self, recording: Recording, channel: float | None) -> None:
        from scipy.signal import firwin  # Slow to import, and seldom needed.

        self.recording, self._real = recording, not recording.sample_type.is_complex
        self.decimation = step = max(
            1 + self._real, int(recording.rate / LEAST_RATE) if channel else 1
        )
        self.name, self.rate = recording.name, recording.rate / step
        self.length: int = -(-recording.length // step)
        self.sample_type = SampleType.parse("cf32")
        taps = firwin(2 * HALF_TAPS * step + 1, min(0.999, 1 / step), window=("kaiser", 6.0))
        self._taps = (taps * (2 if self._real else 1)).astype(np.float32)
        self.captures: list[Capture] = []
        self._runs: list[tuple[int, float]] = []  # Where each unbroken run starts, and its shift.
        center = recording.center_freq or 0.0
        for capture in recording.captures:
            center = center if capture.mark.center_freq is None else capture.mark.center_freq
            target, gap = channel or center + recording.rate / 4, capture.gap
            if gap or not self._runs:
                self._runs.append((capture.position, self._shift(target - center, target)))
            if gap and gap.lost:
                gap = replace(gap, lost=max(1, round(gap.lost / step)))
            self.captures.append(
                Capture(-(-capture.position // step), Mark(capture.mark.time_ns, target), gap)
            )
        self.center_freq = self.captures[0].mark.center_freq

    def describe(self) -> str:
        center, rate = si(self.center_freq or 0, "Hz", 7), si(self.rate, "S/s", 7)
        return f"{self.recording.describe()}, shifted to {center} and decimated to {rate}"

    def _shift(self, offset: float, target: float) -> float:
        rate = self.recording.rate
        # A real signal may be sampled in any Nyquist zone, but must keep clear of its own image.
        outside = (
            abs(offset % (rate / 2) - rate / 4) > rate / 4 - min(0.4 * CHIP_RATE, rate / 5)
            if self._real
            else abs(offset) > rate / 2
        )
        if outside:
            raise InputError(
                f"{self.name} does not hold the channel at {si(target, 'Hz')}: it is tuned to "
                f"{si(target - offset, 'Hz')} at {si(rate, 'S/s')}. Check --channel and --freq"
            )
        return -offset / rate

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        chunk = max(1, min(chunk_samples, INPUT_CHUNK_SAMPLES // self.decimation))
        return items_of(self.captures, self.length, chunk)

    def view(self, start: int, stop: int) -> Samples:
        step, run = self.decimation, bisect_right(self._runs, (start * self.decimation, np.inf)) - 1
        first, shift = self._runs[run]
        last = self._runs[run + 1][0] if run + 1 < len(self._runs) else self.recording.length
        low, high = (start - HALF_TAPS) * step, (stop + HALF_TAPS) * step
        stored = self.recording.view(max(low, first), min(high, last))
        signal = np.zeros(high - low, np.complex64)  # The filter does not reach across a gap.
        signal[max(0, first - low) :][: len(stored)] = (
            to_float(stored)[:, 0] if self._real else to_complex(stored)
        )
        mix(signal, low + 2**40, shift)
        if step == 1:
            return from_complex(signal[HALF_TAPS:-HALF_TAPS])
        from scipy.signal import upfirdn

        filtered = upfirdn(self._taps, from_complex(signal), down=step, axis=0)
        return np.ascontiguousarray(filtered[2 * HALF_TAPS :][: stop - start])

    def release(self, position: int) -> None:
        self.recording.release((position - HALF_TAPS) * self.decimation)
