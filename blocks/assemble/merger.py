"""Merging hits into events."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from rxpipe.blocks.assemble.extender import EXTENT, LONGEST_SECONDS, belongs
from rxpipe.blocks.detectors.records import joined
from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.kernels.toolkit.reference import by_reference, new_record
from rxpipe.blocks.samples import Record, Records

STRETCH_SECONDS = 2e-3
"""A longer event is analysed in stretches, which bounds a frame job's work and its delay."""
_PROGRESS = np.dtype([("open", "?"), ("stretch_start", "i8"), ("last_start", "i8")], align=True)
_CUT = np.dtype([("place", "i8"), ("start", "i8"), ("opens", "?")], align=True)


class Opened(Struct, frozen=True, gc=False):
    event: int
    start: int


class Stretch(Struct, frozen=True, gc=False):
    """An event, or a part of a long one: what a frame job takes."""

    event: int
    hits: Records
    """Its windows, in order. Those that only carry the event on count too."""
    start: int
    end: int
    first: bool
    last: bool


class _Rules(NamedTuple):
    threshold: float
    stretch_samples: int
    longest_samples: int
    progress: Record
    extent: Record


class EventMerger:
    """Hits belong to one event while no more than the hold lies between their windows."""

    def __init__(self, rate: float, threshold: float, window_samples: int, hold: float) -> None:
        lengths = round(STRETCH_SECONDS * rate), round(LONGEST_SECONDS * rate)
        records = new_record(_PROGRESS), new_record(EXTENT)
        self._rules = by_reference(_Rules(float(threshold), *lengths, *records))
        self._window, self._reach = window_samples, window_samples + round(hold * rate)
        self._event, self._first, self._start, self._skipped = -1, True, 0, 0
        self._open: list[Records] = []

    def add(
        self, windows: Records, next_start: int, skipped: int = 0
    ) -> tuple[int, list[Opened | Stretch]]:
        """Take the sifted windows before `next_start`, and spoil them.

        Returns the number of hits among them, and what became of events.
        `skipped` samples lie between any two. That lengthens the hold, and where it changes, two
        such spacings can add up.
        """
        reach, self._skipped = self._reach + skipped + self._skipped, skipped
        cuts, changes, done = np.empty(len(windows), _CUT), list[Opened | Stretch](), 0
        members, count, hits, ended = _merge(self._rules, windows, reach, next_start, cuts)
        for place, start, opens in cuts[:count].tolist():
            if place > done:
                self._open.append(windows[done:place])
            if self._open:
                changes.append(self._take(last=opens))
            if opens:
                self._event, self._first = self._event + 1, True
                changes.append(Opened(self._event, start))
            done, self._start = place, start
        if members > done:
            self._open.append(windows[done:members])
        if ended and self._open:
            changes.append(self._take(last=True))
        return hits, changes

    def close(self) -> list[Stretch]:
        """End the open event, since the stream has broken, paused or ended."""
        self._rules.progress.base[:] = self._rules.extent.base[:] = 0
        return [self._take(last=True)] if self._open else []

    def _take(self, last: bool) -> Stretch:
        hits = self._open[0] if len(self._open) == 1 else joined(self._open)
        end = hits["start"].item(-1) + self._window
        stretch = Stretch(self._event, hits, self._start, end, self._first, last)
        self._open, self._first = [], False
        return stretch


@short_kernel
def _merge(
    rules: _Rules, windows: Records, reach: int, next_start: int, cuts: Records
) -> tuple[int, int, int, bool]:
    """Move the members of events to the front, and list where stretches begin among them.

    Returns the number of members, of cuts and of hits, and whether the last event has ended.
    """
    progress, members, count, hits = rules.progress, 0, 0, 0
    for n in range(len(windows)):
        window = windows[n]
        if window.start - progress.last_start > reach:
            progress.open, rules.extent.hits = False, 0
        is_hit = window.statistic > rules.threshold
        if not belongs(rules.extent, window, is_hit, rules.longest_samples):
            continue
        if not progress.open or window.start >= progress.stretch_start + rules.stretch_samples:
            cut, count, progress.stretch_start = cuts[count], count + 1, window.start
            cut.place, cut.start, cut.opens = members, window.start, not progress.open
        progress.open, progress.last_start = True, window.start
        windows[members], members, hits = window, members + 1, hits + is_hit
    if next_start - progress.last_start > reach:
        progress.open = False
    return members, count, hits, not progress.open
