"""What a live run gives up when the analysis cannot keep up. It goes by the ring's fill alone.

A lasting overload settles where two levels of effort take turns, with most of the ring still free.
"""

from bisect import bisect_right

EFFORT_FILLS = (0.3, 0.38, 0.46, 0.54, 0.62)
"""From each of these on, window jobs get one level less. The first step loses weak frames."""
FRAMES_FILL = 0.7
"""From here on, frames go unanalysed. Samples are dropped only once the ring is full."""


def effort_at(fill: float) -> int:
    return bisect_right(EFFORT_FILLS, fill)
