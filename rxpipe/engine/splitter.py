"""Sharing an event's hits among its frames. What no frame explains is a detection of its own."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from rxpipe.blocks.events.merger import Hits, Stretch
from rxpipe.blocks.frames.finder import PIECES_SECONDS
from rxpipe.blocks.frames.receiver import Received
from rxpipe.blocks.messages import Frame, Signal
from rxpipe.engine.frame_job import FrameResult

MARGIN_SECONDS = 13e-6
"""A hit this near a frame is the frame's, since a test may read past its own window."""


class Piece(NamedTuple):
    """What becomes one detection, in the source's positions."""

    start: int
    end: int
    hits: Hits
    analysis: str
    signal: Signal | None
    frame: Frame | None = None


class EventSplitter:
    """It takes stretches in stream order."""

    def __init__(self, rate: float, window_samples: int, threshold: float) -> None:
        self._rate, self._window, self._threshold = rate, window_samples, threshold
        self._rest: list[Hits] = []
        self._analysis = "done"
        self._signal: Signal | None = None
        self._recent: deque[Received] = deque(maxlen=4)
        self._explained_to, self._margin = 0, round(MARGIN_SECONDS * rate)

    def add(self, stretch: Stretch, result: FrameResult) -> Iterator[Piece]:
        if not self._rest:
            self._analysis, self._signal = "done", result.signal
        if result.analysis != "done":
            self._analysis = result.analysis
        self._rest.append(stretch.hits)
        # Two stretches, or two events, may have found the same frame.
        slack = PIECES_SECONDS * self._rate
        new = [f for f in result.frames if not any(f.is_same(old, slack) for old in self._recent)]
        for frame in result.frames:
            if frame in new:
                later = [each.start for each in new if each.start > frame.start]
                yield from self._frame(frame, min(later, default=None))
            else:
                self._explained_to = max(self._explained_to, frame.end + self._margin)
        starts = self._rest[-1].starts
        if stretch.last or (len(starts) and starts[-1] >= self.open_from + self._rate):
            yield from self._parts(stretch.last)

    @property
    def open_from(self) -> int:
        """The first hit that is in no piece yet, or 0."""
        return next((int(hits.starts[0]) for hits in self._rest if len(hits.starts)), 0)

    def _frame(self, found: Received, next_start: int | None) -> Iterator[Piece]:
        hits, end = Hits.joined(self._rest), found.end
        if not found.whole and len(hits.starts):  # The hits say how far it may go on.
            last = int(hits.starts[-1]) + self._window
            end = max(end, last if next_start is None else min(last, next_start))
        edges = found.start - self._window + 1, end, end - self._window
        first, stop, kept = map(hits.before, edges)
        if first == stop:
            return  # No hit saw it: it lies before this event.
        before = hits.before(edges[0] - self._margin)
        if before:
            yield from self._unexplained(hits.part(0, before))
        yield Piece(found.start, end, hits.part(first, stop), "done", found.signal, found.frame)
        self._recent.append(found)
        self._explained_to = max(self._explained_to, end + self._margin)
        # A frame that overlaps this one, or follows within a window, shares its hits.
        shared = next_start is not None and next_start < end
        self._rest, self._analysis = [hits.part(first if shared else max(first, kept))], "done"

    def _parts(self, last: bool) -> Iterator[Piece]:
        """An event that goes on is reported each second, in parts that meet exactly."""
        hits = Hits.joined(self._rest)
        while len(hits.starts) and hits.starts[-1] >= hits.starts[0] + self._rate:
            cut = hits.before(hits.starts[0] + round(self._rate))
            yield from self._unexplained(hits.part(0, cut), int(hits.starts[cut]))
            hits, self._signal = hits.part(cut), None
            self._analysis = "off" if self._analysis == "off" else "done"
        self._rest = [] if last else [hits]
        if last:
            yield from self._unexplained(hits)

    def _unexplained(self, hits: Hits, end: int | None = None) -> Iterator[Piece]:
        hits = hits.part(hits.before(self._explained_to))
        if len(hits.starts) and (end or hits.statistic.max() > self._threshold):
            end = end or int(hits.starts[-1]) + self._window
            yield Piece(int(hits.starts[0]), end, hits, self._analysis, self._signal)
