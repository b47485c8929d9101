"""What a live run skips, when the analysis cannot keep up."""

import math
import time

from rxpipe.blocks.kernels.toolkit.lanes import Geometry

SHED_FILL = (0.4, 0.8)
"""Skipping starts at the first ring fill, and is at its most at the second."""
STEADY_FILL = 0.3
"""Where a lasting overload settles, so that most of the ring is left for stalls."""
SPARSE_SHARE, LEAST_SHARE = 0.08, 0.04
"""The first still puts a 10 us window in every 125 us. Only a ring that stays full goes lower."""
FRAME_SHARE, FRAME_FILL, SAVED_SECONDS = 0.15, SHED_FILL[0], 0.5
"""Of the workers' time; the ring fill up to which it is granted; and how long it may be saved."""


class FrameShare:
    """Time for frames ahead of windows, so that an overload does not leave every frame bare."""

    def __init__(self, workers: int) -> None:
        self._rate, self._job_seconds = FRAME_SHARE * workers, 2e-3
        self._spent_to = 0.0

    def allows(self, fill: float) -> bool:
        """If so, one job's usual time is taken."""
        now = time.monotonic()
        if fill > FRAME_FILL or self._spent_to > now:
            return False
        self._spent_to = max(self._spent_to, now - SAVED_SECONDS) + self._job_seconds / self._rate
        return True

    def note(self, seconds: float) -> None:
        """What a job took."""
        self._job_seconds += (seconds - self._job_seconds) / 8


class Shedder:
    """Answers the ring's fill at once, and slowly learns what share the host can bear.

    On the fill alone it would swing between every window and almost none, and miss frames.
    Workers share it without a lock: a lost update only slows the learning.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._overlap = geometry.span_samples / geometry.hop_samples
        self._bearable = 1.0

    def stride(self, fill: float, turns: float) -> int:
        """For a job whose new samples are `turns` of the ring."""
        low, high = SHED_FILL
        bearable = self._bearable
        if bearable < 1 or fill > low:
            goal = STEADY_FILL if bearable > SPARSE_SHARE else high
            bearable *= math.exp(turns * (goal - fill))
            self._bearable = bearable = min(max(bearable, LEAST_SHARE), 1)
        share = bearable * (high - fill) / (high - low)
        if share > 0.9:
            return 1
        return max(2, round(self._overlap / max(share, min(SPARSE_SHARE, bearable))))
