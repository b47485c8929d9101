"""The samples around an event, as the receiver's kernels take them."""

import threading

import numpy as np

from rxpipe.blocks.frames.excision import BLOCK, MARGIN, Excision
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import as_bytes, float_gain
from rxpipe.blocks.kernels.toolkit.tracking import Stream, time_at
from rxpipe.blocks.kernels.toolkit.vector import LANES, vectors
from rxpipe.blocks.samples import Floats, Samples
from rxpipe.blocks.sources.base import Source

MOST_STEPS = 9216
"""That a kernel resamples at once: a symbol at 110 kb/s, and an impulse response."""
ABSURD = 1e6
"""A float this many times the usual size counts as zero, like a NaN."""
_local = threading.local()


class NotArrivedError(Exception):
    """The frame goes on past what has come. The argument is the position that is needed."""


class GoneError(Exception):
    """A live source has overwritten the samples."""


class EventSamples:
    """Times count from `origin`. There are zeros outside `known`, if the stream `ended` there."""

    def __init__(self, source: Source, known: range, ended: bool, origin: int) -> None:
        self._source, self._origin, self._ended = source, origin, ended
        self._earliest = known.stop
        self.first = known.start - origin
        self._stop, self._gain = known.stop - origin, 0.0
        self.excision: Excision | None = None
        self._filtered: dict[int, Floats] = {}
        if not hasattr(_local, "y"):
            _local.y, _local.scratch = (
                vectors(2, MOST_STEPS // LANES + 1).reshape(2, -1),
                vectors(LANES),
            )
            _local.x = np.empty((0, 2), np.float32)

    def holds(self, time: float) -> bool:
        """Whether the stream reaches this time."""
        if time > self._stop and not self._ended:
            raise NotArrivedError(self._origin + int(time) + 1)
        return time <= self._stop

    def cut(self, excision: Excision | None) -> None:
        """Filter what is read from now on, or stop doing so."""
        self.excision, self._filtered = excision, {}

    def clamp(self, time: int) -> int:
        return time if self.holds(time) else self._stop

    @property
    def intact(self) -> bool:
        """False if a live source has meanwhile overwritten some of what was read."""
        return self._source.holds(self._earliest)

    def _native(self, start: int, stop: int) -> Samples:
        """As much of a range as there is, as stored."""
        self.holds(stop)
        start = min(max(start, self.first), self._stop)
        self._earliest = min(self._earliest, self._origin + start)
        if not self.intact:
            raise GoneError
        stop = max(start, min(stop, self._stop))
        return self._source.view(self._origin + start, self._origin + stop)

    def _convert(self, start: int, out: Floats) -> None:
        """Fill `out` with finite floats of a moderate size, interferers and all."""
        samples, skip = self._native(start, start + len(out)), max(0, self.first - start)
        part = out[skip:][: len(samples)]
        out[:skip] = out[skip + len(samples) :] = 0
        if samples.dtype.kind != "f":
            np.copyto(part, samples)
            if samples.dtype.kind == "u":
                part -= np.float32(127.5)
        elif len(samples):
            self._gain = self._gain or float_gain(samples)
            numbers = samples.reshape(-1)
            numbers.flags.writeable = False  # One compiled form serves files and rings.
            _scale(numbers, np.float32(self._gain), part.reshape(-1))

    def read(self, start: int, stop: int) -> Samples:
        """Like `floats`, but cs16 is left where it is if that will do."""
        if self._source.sample_type.scalar == np.int16 and not self.excision:
            samples = self._native(start, stop)
            if len(samples) == stop - start and samples.dtype == np.int16:
                return samples
        return self.floats(start, stop)

    def floats(self, start: int, stop: int) -> Floats:
        """(n, 2), without interferers. The thread's next call overwrites them."""
        if len(_local.x) < stop - start:
            _local.x = np.empty((2 * (stop - start), 2), np.float32)
        out: Floats = _local.x[: stop - start]
        if not self.excision:
            self._convert(start, out)
            return out
        for block in range(start // BLOCK, -(-stop // BLOCK)):
            low, high = max(start, block * BLOCK), min(stop, (block + 1) * BLOCK)
            out[low - start : high - start] = self._filter(block)[low - block * BLOCK :][
                : high - low
            ]
        return out

    def _filter(self, block: int) -> Floats:
        assert self.excision
        if block not in self._filtered:
            if len(self._filtered) > 32:
                del self._filtered[next(iter(self._filtered))]
            padded = np.empty((BLOCK + 2 * MARGIN, 2), np.float32)
            self._convert(block * BLOCK - MARGIN, padded)
            self._filtered[block] = self.excision(padded)
        return self._filtered[block]

    def stream(self, taps: Floats, track: Floats, first: float, last: float) -> Stream:
        """What holds these steps of a track, with room for the track to move."""
        room = taps.shape[1] + (4 * LANES + 2e-4 * (last - first)) * track[1]
        start, stop = int(time_at(track, first) - room), int(time_at(track, last) + room)
        x = self.read(start, stop)
        return Stream(as_bytes(x), 2 * x.itemsize, float(start), taps, _local.scratch, _local.y)


@kernel
def _scale(numbers: Floats, gain: np.float32, out: Floats) -> None:
    for n in range(len(out)):
        value = numbers[n] * gain
        out[n] = value if abs(value) < np.float32(ABSURD) else np.float32(0)
