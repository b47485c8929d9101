"""What a live run gives up when the analysis cannot keep up.

It goes by the ring's fill. A lasting overload settles where two levels of effort take turns, with
most of the ring still free. Workers that have no time to spare take the first step sooner.
"""

import math
from bisect import bisect_right

EFFORT_FILLS = (0.3, 0.38, 0.46, 0.54, 0.62)
"""From each of these on, window jobs get one level less. The first step loses weak frames."""
FRAMES_FILL = 0.7
"""From here on, frames go unanalysed. Samples are dropped only once the ring is full."""
WAIT_SECONDS, WAIT_SHARE = 0.05, 0.5
"""Frame jobs give way for so long, and only until their samples lie this far back in the ring."""
LATE_SECONDS, LATE_SHARE = 0.012, 0.09
"""A job is late once it has waited this long, and for this share of the time that a ring holds."""
LEAST_REST, REST_SECONDS = 0.3, 1.0
"""Workers that were idle for this share of about the last second will catch up by themselves."""


def effort_at(fill: float) -> int:
    return bisect_right(EFFORT_FILLS, fill)


def frames_may_wait(fill: float, ring_seconds: float) -> float:
    """For how many seconds new frame jobs give way to window jobs."""
    return min(WAIT_SECONDS, (WAIT_SHARE - fill) * ring_seconds)


class Strain:
    """Whether jobs are late, while the workers have no time to spare."""

    def __init__(self, workers: int, now: float) -> None:
        self._workers, self._rest, self._updated = workers, 1.0, now
        self.effort = 0
        """The level that this calls for."""

    def note(self, now: float, idle_from: float, oldest: float, ring_seconds: float) -> None:
        """A worker takes a job. `oldest` is when the longest-waiting job was queued."""
        faded = self._rest * math.exp((self._updated - now) / REST_SECONDS)
        self._rest = min(1.0, faded + (now - idle_from) / (self._workers * REST_SECONDS))
        is_late = now - oldest > max(LATE_SECONDS, LATE_SHARE * ring_seconds)
        self.effort, self._updated = int(is_late and self._rest < LEAST_REST), now
