"""Merging hits into events."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from rxpipe.blocks.samples import Floats, Indices


class Hits(NamedTuple):
    """Windows in order. Those that only carry an event on count too."""

    starts: Indices
    statistic: Floats
    power: Floats

    def before(self, position: int) -> int:
        """How many start before it. NumPy's search would give up the GIL for this."""
        return bisect_left(self.starts, position)

    def part(self, first: int, stop: int | None = None) -> "Hits":
        return Hits(self.starts[first:stop], self.statistic[first:stop], self.power[first:stop])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Opened(NamedTuple):
    event: int
    start: int


class Stretch(NamedTuple):
    """An event, or a part of a long one: what a frame job takes."""

    event: int
    hits: Hits
    first: bool
    last: bool


class EventMerger:
    """Hits belong to one event while no more than `hold_samples` lie between their windows."""

    def __init__(self, window_samples: int, hold_samples: int, stretch_samples: int) -> None:
        self._reach, self._stretch = window_samples + hold_samples, stretch_samples
        self._event, self._first = -1, True
        self._open: list[Hits] = []

    def add(self, hits: Hits, next_start: int, slack: int = 0) -> Iterator[Opened | Stretch]:
        """Take the hits among the windows before `next_start`.

        `slack` lengthens the hold by what was skipped between windows.
        """
        reach, starts, first = self._reach + slack, hits.starts, 0
        cuts = np.flatnonzero(starts[1:] - starts[:-1] > reach) + 1
        for stop in [*cuts.tolist(), len(starts)]:
            while first < stop:
                start = int(starts[first])
                if not self._open or start > self._open[-1].starts[-1] + reach:
                    yield from self.close()
                    self._event, self._first = self._event + 1, True
                    yield Opened(self._event, start)
                elif start >= self._open[0].starts[0] + self._stretch:
                    yield self._take(last=False)
                end = (self._open[0].starts[0] if self._open else start) + self._stretch
                count = max(1, bisect_left(starts, end, first, stop) - first)
                self._open.append(hits.part(first, first + count))
                first += count
        if self._open and next_start > self._open[-1].starts[-1] + reach:
            yield from self.close()

    def _take(self, last: bool) -> Stretch:
        stretch = Stretch(self._event, Hits.joined(self._open), self._first, last)
        self._open, self._first = [], False
        return stretch

    def close(self) -> Iterator[Stretch]:
        if self._open:
            yield self._take(last=True)
