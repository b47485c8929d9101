"""What a live run gives up when the analysis cannot keep up.

One measure of backlog decides: how full the ring is. Decode jobs run before window jobs, so a delay
in either shows there. A lasting overload settles where two levels of effort take turns, with most
of the ring still free.
"""

from bisect import bisect_right

EFFORT_FILLS = (0.25, 0.38, 0.46, 0.54, 0.62)
"""From each of these on, jobs get one level less. The first step loses weak frames."""
DECODING_FILL = 0.7
"""From here on, frames are not decoded. Samples are dropped only once the ring is full."""


def effort_at(fill: float) -> int:
    return bisect_right(EFFORT_FILLS, fill)
