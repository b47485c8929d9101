"""Giving the compiled receiver its samples and its candidates."""

import threading
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.detectors.records import WINDOW
from rxpipe.blocks.frames.description import frame_of, signal_of
from rxpipe.blocks.frames.receiver import new_receiver, receive
from rxpipe.blocks.frames.records import Received
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.messages import Frame, Signal
from rxpipe.blocks.samples import Records, Samples
from rxpipe.blocks.sources.base import Source

VIEW_SECONDS, VIEW_GROWTH = 45e-6, 6
"""A job first takes this much on either side of its hits, since a source may have to compute it."""
SCAN_SECONDS = (200e-6, 70e-6)
"""Before and after hits that brought no frame. A weak frame's first hit may lie after its SYNC."""


class NotArrivedError(Exception):
    """A frame goes on past what has come. The argument is the position that is needed."""


class GoneError(Exception):
    """A live source has overwritten the samples."""


class Wanted(NamedTuple):
    decode: bool = True
    cir: bool = False


class Place(NamedTuple):
    """A stretch of an event, in the source's positions."""

    hits: Records
    start: int
    end: int
    known: range
    """The unbroken samples that may be read."""
    ended: bool
    """Whether the stream breaks or ends with those, or more will come."""
    mirrored: bool = False


class Found(NamedTuple):
    received: Received
    signal: Signal
    frame: Frame | None


def view_of(source: Source, known: range, start: int, stop: int) -> tuple[Samples, int, int]:
    """As much of a range as is known, and where that starts and stops."""
    start, stop = max(start, known.start), min(stop, known.stop)
    if not source.holds(start):
        raise GoneError
    return source.view(start, stop), start, stop


class _Receivers(threading.local):
    """Each thread makes its own at first use."""

    def __init__(self, source: Source, detector: Detector) -> None:
        window = detector.geometry.window_samples
        self.receiver = new_receiver(source.rate, source.center_freq, window)


class FrameFinder:
    def __init__(self, source: Source, detector: Detector, wanted: Wanted) -> None:
        self._source, self._wanted, self._local = source, wanted, _Receivers(source, detector)
        self._margin = round(VIEW_SECONDS * source.rate)
        self.scanner = (
            detector
            if isinstance(detector, Auto)
            else Auto(Spec(source.rate, center_freq=source.center_freq))
        )

    def __call__(self, place: Place) -> tuple[list[Found], Records]:
        """The frames in order, and the hits that none of them explains."""
        frames, rest = self.receive(place, place.hits)
        return (frames, rest) if frames else self.receive(place, self._scan(place))

    def receive(self, place: Place, candidates: Records) -> tuple[list[Found], Records]:
        """Likewise, from the candidates that these windows hold."""
        source, known, before, after = self._source, place.known, self._margin, self._margin
        receiver, rest = self._local.receiver, np.empty(len(place.hits), WINDOW)
        while True:
            samples, start, stop = view_of(source, known, place.start - before, place.end + after)
            span, ended = (
                (known.start, start, stop, place.start),
                place.ended and stop == known.stop,
            )
            count, left, needs_start, needs_stop = receive(
                receiver, *raw(samples), span, ended, place.hits, candidates, rest
            )
            if not source.holds(start):
                raise GoneError
            if needs_stop > known.stop and not place.ended:
                raise NotArrivedError(needs_stop)
            if needs_start == start and needs_stop == stop:
                break
            if needs_start < start:
                before *= VIEW_GROWTH
            if needs_stop > stop:
                after = max(after * VIEW_GROWTH, needs_stop - place.end + self._margin)
        frames = []
        for fields in receiver.frames[:count].tolist():
            found = Received._make(fields)
            psdu = receiver.psdus[found.slot, : found.length * self._wanted.decode].tobytes()
            taps = receiver.responses[found.slot] if self._wanted.cir else None
            frame = frame_of(found, psdu, taps, source.rate, place.mirrored)
            frames.append(Found(found, signal_of(found, place.mirrored), frame))
        return frames, rest[:left]

    def rehearse(self) -> None:
        """Load or compile the kernel, and make this thread's work space."""
        nothing, x = np.empty(0, WINDOW), raw(np.zeros((1, 2), np.int16))
        receive(self._local.receiver, *x, (0, 0, 0, 0), True, nothing, nothing, nothing)

    def _scan(self, place: Place) -> Records:
        """The default detector's candidates around the hits, which may be another detector's."""
        before, after = (round(seconds * self._source.rate) for seconds in SCAN_SECONDS)
        samples, start, _ = view_of(
            self._source, place.known, place.start - before, place.end + after
        )
        windows = self.scanner.candidates(samples)
        windows["start"] += start
        return windows
