"""Merging hits into events."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rxpipe.blocks.samples import Floats, Indices


@dataclass
class Event:
    """Hits that lie close together. One that goes on is reported in parts with the same number."""

    number: int
    start_sample: int
    end_sample: int
    first_part: bool = True
    statistic: float = 0.0
    hits: int = 0
    power_sum: float = 0.0


@dataclass(frozen=True)
class Opened:
    event: Event


@dataclass(frozen=True)
class Closed:
    event: Event


class EventMerger:
    """Hits belong to one event while no more than `hold_samples` lie between their windows."""

    def __init__(self, window_samples: int, hold_samples: int, part_samples: int) -> None:
        self._window, self._hold, self._part = window_samples, hold_samples, part_samples
        self._count = 0
        self._open: Event | None = None

    def add(
        self, starts: Indices, statistic: Floats, power: Floats, next_start: int, slack: int = 0
    ) -> Iterator[Opened | Closed]:
        """Take the hits among the windows before `next_start`.

        `slack` lengthens the hold by what was skipped between windows.
        """
        hold = self._hold + slack
        cuts = np.flatnonzero(np.diff(starts) > self._window + hold) + 1
        first = 0
        for stop in [*cuts.tolist(), len(starts)]:
            while first < stop:
                yield from self._reach(int(starts[first]), hold)
                event = self._open
                assert event
                room = int(np.searchsorted(starts[first:stop], event.start_sample + self._part))
                taken = slice(first, first + max(room, 1))
                event.end_sample = int(starts[taken][-1]) + self._window
                event.statistic = max(event.statistic, float(statistic[taken].max()))
                event.hits += taken.stop - first
                event.power_sum += float(power[taken].sum())
                first = taken.stop
        if self._open and next_start > self._open.end_sample + hold:
            yield from self.close()

    def _reach(self, start: int, hold: int) -> Iterator[Opened | Closed]:
        """Make the open event the one that a hit at `start` belongs to."""
        event = self._open
        if event is None or start > event.end_sample + hold:
            yield from self.close()
            self._open = Event(self._count, start, start)
            self._count += 1
            yield Opened(self._open)
        elif start >= event.start_sample + self._part:
            event.end_sample = start  # The parts of an event meet exactly.
            yield Closed(event)
            self._open = Event(event.number, start, start, first_part=False)

    def close(self) -> Iterator[Closed]:
        event, self._open = self._open, None
        if event:
            yield Closed(event)
