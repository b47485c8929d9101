"""From windows' scores to events."""

from collections.abc import Iterator

from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.events.extender import EventExtender
from rxpipe.blocks.events.merger import EventMerger, Hits, Opened, Stretch
from rxpipe.blocks.samples import Indices

STRETCH_SECONDS = 2e-3
"""A longer event is analysed in stretches, which bounds a frame job's work and its delay."""


class EventFinder:
    def __init__(self, detector: Detector, rate: float, hold_seconds: float) -> None:
        window, hold = detector.geometry.window_samples, round(hold_seconds * rate)
        self._threshold, self._hop = detector.threshold, detector.geometry.hop_samples
        self._merger = EventMerger(window, hold, round(STRETCH_SECONDS * rate))
        self._reach = window + hold
        self._extender, self._stride = EventExtender(rate), 1

    def add(
        self, starts: Indices, scores: Scores, stride: int, next_start: int
    ) -> Iterator[Opened | Stretch]:
        """Take the usable ones of every `stride`th window before `next_start`."""
        # What was skipped lengthens the hold. Where the stride changes, two spacings can add up.
        slack, self._stride = (stride + self._stride - 2) * self._hop, stride
        members = scores.statistic > self._threshold
        if scores.envelope is not None:
            members = self._extender(starts, members, scores.envelope, self._reach + slack)
        hits = Hits(starts[members], scores.statistic[members], scores.power[members])
        return self._merger.add(hits, next_start, slack)

    def close(self) -> Iterator[Stretch]:
        """End the open event, since the stream has broken, paused or ended."""
        self._extender.reset()
        return self._merger.close()
