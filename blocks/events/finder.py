"""From windows' scores to events."""

from collections.abc import Iterator

from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.events.extension import EventExtender
from rxpipe.blocks.events.merger import Closed, EventMerger, Opened
from rxpipe.blocks.samples import Indices


class EventFinder:
    def __init__(self, detector: Detector, rate: float, hold_seconds: float) -> None:
        window, hold = detector.geometry.window_samples, round(hold_seconds * rate)
        self._threshold, self._hop = detector.threshold, detector.geometry.hop_samples
        self._merger, self._reach = EventMerger(window, hold, round(rate)), window + hold
        self._extender, self._stride = EventExtender(rate), 1

    def add(
        self, starts: Indices, scores: Scores, stride: int, next_start: int
    ) -> Iterator[Opened | Closed]:
        """Take the usable ones of every `stride`th window before `next_start`."""
        # What was skipped lengthens the hold. Where the stride changes, two spacings can add up.
        slack, self._stride = (stride + self._stride - 2) * self._hop, stride
        members = scores.statistic > self._threshold
        if scores.envelope is not None:
            members = self._extender(starts, members, scores.envelope, self._reach + slack)
        chosen = starts[members], scores.statistic[members], scores.power[members]
        return self._merger.add(*chosen, next_start, slack)

    def close(self) -> Iterator[Closed]:
        """End the open event, since the stream has broken, paused or ended."""
        self._extender.reset()
        return self._merger.close()
