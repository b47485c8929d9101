"""Taking one UWB channel out of wide or real-valued samples: shift, filter and decimate."""

import logging
from bisect import bisect_right
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain, pairwise
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.downconvert import HALF_TAPS, RUN, Downconverter, output_type
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Samples, SampleType, to_float
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Arrived, Break, Items, Mark, Source, Stored
from rxpipe.blocks.sources.buffer_pool import BufferPool
from rxpipe.blocks.sources.recording import Capture, Recording, items_of
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

LEAST_RATE = 900e6
"""Decimation stops above this, where every feature of the channel still fits."""
CHUNK_SAMPLES = 2**22
"""Of the output. Each worker holds a chunk of it in memory."""
MOST_RUNS = 10_000
"""That a stream remembers. Its ring holds far fewer gaps."""

Whole = TypeVar("Whole", bound=Recording | ArraySource)


def tuned(recording: Whole, channel: float | None) -> "Whole | Tuner":
    """The recording itself, if it is complex and already on the channel or within it."""
    center, rate = recording.center_freq, recording.rate
    if not recording.sample_type.is_complex:
        return Tuner(recording, channel or recording.carrier)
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
    return recording if _is_on_channel(furthest, rate) else Tuner(recording, channel)


def tuned_stream(stream: Source, channel: float | None) -> Source:
    """Likewise, for a stream that --freq has put somewhere else."""
    center = stream.center_freq
    if channel is None or center is None or _is_on_channel(abs(center - channel), stream.rate):
        return stream
    return StreamTuner(stream, channel)


def holds_channel(offset: float, rate: float, is_real: bool) -> bool:
    """A real signal may be sampled in any Nyquist zone, but must keep clear of its own image."""
    if is_real:
        return abs(offset % (rate / 2) - rate / 4) <= rate / 4 - min(0.4 * CHIP_RATE, rate / 5)
    return abs(offset) <= rate / 2


def _is_on_channel(distance: float, rate: float) -> bool:
    """Whether a band this far from a channel's centre lies within it, or is centred on it."""
    return distance + rate / 2 <= 0.55 * CHIP_RATE or (not distance and rate < 2 * LEAST_RATE)


class _Run(NamedTuple):
    """Unbroken samples, from this position of the inner source on."""

    first: int
    converter: Downconverter
    shift: float


class _Tuning(Source):
    """Any range is computed from the inner source when asked for, so workers share the cost."""

    computes_views = True

    def __init__(self, inner: Source, channel: float | None) -> None:
        self._inner, self.channel, self._real = inner, channel, not inner.sample_type.is_complex
        self.decimation = step = max(1 + self._real, int(inner.rate / LEAST_RATE) if channel else 1)
        self.name, self.rate = inner.name, inner.rate / step
        self.sample_type = SampleType(output_type(inner.sample_type.scalar, not self._real, step))
        self.mirrored = inner.mirrored
        self._half = HALF_TAPS * step * (step > 1)
        places = np.arange(-self._half, self._half + 1)
        taps = np.sinc(places / step) * np.kaiser(len(places), 6.0)
        taps *= (2 if self._real else 1) / taps.sum()
        self._converter = lru_cache(16)(partial(Downconverter, taps, step))
        self._runs: list[_Run] = []
        self._unplaced = 0  # Of the inner samples in exact gaps, those that rounding left over.
        self._stored, self._buffers = 0, BufferPool(self.sample_type.scalar)

    def describe(self) -> str:
        center, rate = si(self.center_freq or 0, "Hz", 7), si(self.rate, "S/s", 7)
        return f"{self._inner.describe()}, shifted to {center} and decimated to {rate}"

    def _begin_run(self, position: int, center: float) -> float:
        """Returns the frequency that comes out at 0 Hz."""
        rate = self._inner.rate
        target = self.channel or center + rate / 4
        offset = target - center
        if not holds_channel(offset, rate, self._real):
            raise InputError(
                f"{self.name} does not hold the channel at {si(target, 'Hz')}: it is tuned to "
                f"{si(center, 'Hz')} at {si(rate, 'S/s')}. Check --channel and --freq"
            )
        shift = (1 if self.mirrored else -1) * offset / rate
        self._runs.append(_Run(position, self._converter(shift), shift))
        return target

    def _scaled(self, gap: Break) -> Break:
        step = self.decimation
        if gap.late is not None and gap.lost is not None:
            whole = max(0, round((self._unplaced + gap.lost) / step))
            self._unplaced += gap.lost - whole * step
            return Break(gap.cause, whole, late=(self._unplaced + gap.late) / step)
        self._unplaced = 0
        lost, dropped = (n and max(1, round(n / step)) for n in (gap.lost, gap.dropped))
        return Break(gap.cause, lost, dropped or 0)

    def _run_at(self, runs: list[_Run], position: int) -> int:
        return max(0, bisect_right(runs, position * self.decimation, key=lambda run: run.first) - 1)

    def stored(self, start: int, stop: int) -> Stored | None:
        step, runs = self.decimation, self._runs
        inner = self._inner.stored(start * step, min(stop * step, self._stored))
        return inner and inner._replace(center=-runs[self._run_at(runs, start)].shift)

    def view(self, start: int, stop: int) -> Samples:
        step, runs = self.decimation, self._runs
        index = self._run_at(runs, start)
        (first, convert, _), last = (
            runs[index],
            runs[index + 1].first if index + 1 < len(runs) else self._stored,
        )
        begin = start - start % RUN
        out = self._buffers.take(-((begin - stop) // RUN) * RUN)
        # The filter does not reach across a gap, so the runs at either end get a padded copy.
        inside = (
            -((-first - self._half) // (step * RUN)) * RUN,
            (last + self._half - convert.reach) // (step * RUN) * RUN,
        )
        edges = sorted(
            {begin, begin + len(out), *np.clip(inside, begin, begin + len(out)).tolist()}
        )
        for low, high in pairwise(edges):
            wanted = range(low * step - self._half, high * step - self._half + convert.reach)
            x = self._inner.view(max(wanted.start, first), max(first, min(wanted.stop, last)))
            if len(x) < len(wanted) or (self._real and x.itemsize == 1):
                before = min(len(wanted), max(0, first - wanted.start))
                x = x if x.dtype == out.dtype else to_float(x)
                x = np.pad(x, ((before, len(wanted) - len(x) - before), (0, 0)))
            convert(x, wanted.start, out[low - begin : high - begin])
        return out[start - begin : stop - begin]

    def is_clipped(self, start: int, stop: int) -> bool:
        step = self.decimation
        return self._inner.is_clipped(start * step, min(stop * step, self._stored))

    def verify(self) -> None:
        self._inner.verify()

    def release(self, position: int) -> None:
        self._inner.release((position - RUN) * self.decimation - self._half)


class Tuner(_Tuning):
    def __init__(self, recording: Recording | ArraySource, channel: float | None) -> None:
        super().__init__(recording, channel)
        self.recording, self._stored, step = recording, recording.length, self.decimation
        self.length: int = -(-recording.length // step)
        self.captures: list[Capture] = []
        center = target = recording.center_freq or 0.0
        for capture in recording.captures:
            center = center if capture.mark.center_freq is None else capture.mark.center_freq
            if capture.gap or not self._runs:
                target = self._begin_run(capture.position, center)
            mark, gap = (
                Mark(capture.mark.time_ns, target),
                capture.gap and self._scaled(capture.gap),
            )
            self.captures.append(Capture(-(-capture.position // step), mark, gap))
        self.center_freq, self.scale = self.captures[0].mark.center_freq, recording.scale

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        return items_of(self.captures, self.length, min(chunk_samples, CHUNK_SAMPLES))


class StreamTuner(_Tuning):
    def __init__(self, stream: Source, channel: float) -> None:
        super().__init__(stream, channel)
        self.live, self.scale = stream.live, stream.scale
        self.center_freq = self._begin_run(0, stream.center_freq or channel)
        self._runs[0].converter(
            np.zeros((2 * RUN * self.decimation, 2), np.int16), 0, np.empty((RUN, 2), np.float32)
        )  # Compile.

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        """An output waits for all that its filter reads, or for the stream to break."""
        step, inner, sent, center = self.decimation, self._inner, 0, self._inner.center_freq or 0.0
        with closing(
            inner.items(chunk_samples * step, (span_samples + 4 * RUN) * step, stop)
        ) as items:
            for item in chain(items, [None]):
                self.capacity, self.refused = inner.capacity / step, inner.refused
                flowing = isinstance(item, Mark) or (isinstance(item, Arrived) and item.count > 0)
                self._stored += item.count if isinstance(item, Arrived) else 0
                ready = -((flowing * self._half - self._stored) // step)
                if ready > sent:
                    yield Arrived(ready - sent)
                    sent = ready
                if isinstance(item, Mark) and item.center_freq not in (None, center):
                    center = item.center_freq or center
                    self._begin_run(self._stored, center)
                if isinstance(item, Break):
                    self._runs = self._runs[-MOST_RUNS:]
                    self._begin_run(self._stored, center)
                    yield self._scaled(item)
                elif isinstance(item, Mark):
                    yield Mark(item.time_ns)
                elif item == Arrived(0):
                    yield item

    def recall(self, start: int, stop: int) -> Samples | None:
        samples = self.view(start, stop) if self.holds(start) else None
        return samples if self.holds(start) else None

    def holds(self, position: int) -> bool:
        return self._inner.holds(max(0, (position - RUN) * self.decimation - self._half))

    @property
    def fill(self) -> float:
        return self._inner.fill

    def close(self) -> None:
        self._inner.close()
