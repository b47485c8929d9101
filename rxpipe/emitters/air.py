"""The recent frames of one channel, on every code: what was on the air, and when."""

from bisect import bisect_left, bisect_right
from itertools import chain
from operator import attrgetter

from rxpipe.emitters.run import Run
from rxpipe.emitters.sighting import Sighting

TOUCH_SECONDS = 1e-6
"""Frames that share less than this do not overlap."""


class Air:
    def __init__(self, run: Run, bands: list[list[Sighting]]) -> None:
        """It notes in each frame whether another overlaps it."""
        self.run = run
        self._frames = frames = sorted(chain.from_iterable(bands), key=attrgetter("start"))
        self._starts = [frame.start for frame in frames]
        self._longest = max((frame.duration for frame in frames), default=0.0)
        self.moved: list[Sighting] = []
        """Those that turned out to be another emitter's."""
        reach, latest = -1.0, None
        for frame in frames:
            if latest and frame.start < reach - TOUCH_SECONDS and frame.epoch == latest.epoch:
                frame.overlapped, latest.overlapped = True, True
            if frame.start + frame.duration > reach:
                reach, latest = frame.start + frame.duration, frame

    def during(self, start: float, stop: float) -> list[Sighting]:
        first = bisect_left(self._starts, start - self._longest)
        near = self._frames[first : bisect_right(self._starts, stop - TOUCH_SECONDS)]
        return [frame for frame in near if frame.start + frame.duration > start + TOUCH_SECONDS]

    def give(self, frame: Sighting, sender: int) -> None:
        if frame.sender != sender:
            frame.sender = sender
            self.moved.append(frame)
