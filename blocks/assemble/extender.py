"""Following a frame through the fields that a detector cannot see.

A PHR or a slow payload is made of long bursts. It has no fast cycle, and so gives no hit, or a few
scattered ones. But it keeps the power that the preamble had, and that can carry an event on.
"""

import numpy as np

from rxpipe.blocks.detectors.sifting import ROUGH
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Record

LONGEST_SECONDS = 12e-3
"""After the last hit. The longest payload, 127 bytes at 110 kb/s, lasts 10 ms."""
FEWEST_HITS = 4
LEAST_RISE = 0.2
"""Over the noise. It is several deviations of a window's level."""
LIKE_THE_HITS = (0.35, 4.0)
"""The rise, as a share of that of the event's hits."""

EXTENT = np.dtype(
    [
        ("noise", "f8"),  # The lower level of the last two paced windows outside an event.
        ("latest_noise", "f8"),
        ("hits", "i8"),  # Of the open event.
        ("hit_level", "f8"),
        ("last_hit", "i8"),
    ]
)


@helper
def belongs(extent: Record, window: Record, is_hit: bool, longest: int) -> bool:
    """Whether a window is part of an event. Set `hits` to zero once that has ended."""
    if is_hit or window.carried:
        extent.hits, extent.last_hit = extent.hits + 1, window.start
        extent.hit_level += (window.level - extent.hit_level) / extent.hits
        return True
    if not extent.hits and window.paced:
        extent.noise = min(window.level, extent.latest_noise or window.level)
        extent.latest_noise = window.level
    rise, usual = window.level - extent.noise, extent.hit_level - extent.noise
    return bool(
        extent.hits >= FEWEST_HITS
        and extent.noise > 0
        and window.start - extent.last_hit < longest
        and window.roughness > ROUGH
        and max(LEAST_RISE * extent.noise, LIKE_THE_HITS[0] * usual) < rise
        and rise < LIKE_THE_HITS[1] * usual
    )
