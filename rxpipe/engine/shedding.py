"""What a live run gives up when the analysis cannot keep up. It goes by the ring's fill alone.

A lasting overload settles where two levels of effort take turns, with most of the ring still free.
"""

from bisect import bisect_right

EFFORT_FILLS = (0.3, 0.38, 0.46, 0.54, 0.62)
"""From each of these on, window jobs get one level less. The first step loses weak frames."""
FRAMES_FILL = 0.7
"""From here on, frames go unanalysed. Samples are dropped only once the ring is full."""
WAIT_SECONDS, WAIT_SHARE = 0.05, 0.5
"""Frame jobs give way for so long, and only until their samples lie this far back in the ring."""


def effort_at(fill: float) -> int:
    return bisect_right(EFFORT_FILLS, fill)


def frames_may_wait(fill: float, ring_seconds: float) -> float:
    """For how many seconds new frame jobs give way to window jobs."""
    return min(WAIT_SECONDS, (WAIT_SHARE - fill) * ring_seconds)
