"""Which frames of a session's rounds are late or early, and by how much.

Some devices keep to slots, and others time each frame from the one before, so that a late reply
moves all that follows. A frame is therefore on time if it keeps its usual delay from any earlier
frame that it is closely tied to.
"""

import numpy as np

from rxpipe.blocks.samples import Floats

LEAST_SECONDS, SPREADS = 2.5e-6, 8.0
"""A delay may be off by this much, which is over two preamble symbols, plus so many times what
three in four stay within. That allows for timers in software."""
FEWEST = 5
"""A delay that was heard less often has no usual value."""


def _quantile(values: Floats, share: float) -> Floats:
    """Along the first axis, leaving out NaN."""
    places = (share * (np.isfinite(values).sum(axis=0) - 1)).astype(int).clip(0)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), places[None], axis=0)[0])


def lateness(times: Floats, trusted: Floats) -> Floats:
    """`times` holds RMARKERs by round and slot, or NaN. The result is 0 where one is on time.

    `trusted` holds those that others may be measured from.
    """
    delays = times[:, None, :] - trusted[:, :, None]  # (round, from, to)
    errors = delays - _quantile(delays, 0.5)
    allowed = LEAST_SECONDS + SPREADS * _quantile(np.abs(errors), 0.75)
    is_known = np.triu(np.isfinite(delays).sum(axis=0) >= FEWEST, 1)
    allowed = np.where(is_known & np.isfinite(errors), allowed, np.inf)
    is_tied = np.isfinite(allowed) & (allowed <= 2 * allowed.min(axis=1, keepdims=True))
    sizes = np.where(is_tied, np.abs(errors), np.inf)
    is_off = is_tied.any(axis=1) & ~(is_tied & (sizes <= allowed)).any(axis=1)
    nearest = np.take_along_axis(errors, sizes.argmin(axis=1)[:, None], axis=1)[:, 0]
    return np.asarray(np.where(is_off, nearest, 0.0))
