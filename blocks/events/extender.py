"""Following a frame through the fields that a detector cannot see.

A PHR or a slow payload is made of long bursts. It has no fast cycle, and so gives no hit, or a few
scattered ones. But it keeps the power that the preamble had, and that can carry an event on.
"""

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.samples import Floats, Indices

LONGEST_SECONDS = 12e-3
"""After the last hit. The longest payload, 127 bytes at 110 kb/s, lasts 10 ms."""
FEWEST_HITS = 4
LEAST_RISE = 0.2
"""Over the noise. It is several deviations of a window's level."""
LIKE_THE_HITS = (0.35, 4.0)
"""The rise, as a share of that of the event's hits."""
ROUGH = 0.12
"""The RMS change of energy from block to block that tells bursts from a change of gain."""


class EventExtender:
    def __init__(self, rate: float) -> None:
        self._longest = round(LONGEST_SECONDS * rate)
        self._state = np.zeros(5)
        self(np.empty(0, np.int64), np.empty(0, bool), np.empty((0, 2)), 0)  # Compile.

    def reset(self) -> None:
        self._state[:] = 0

    def __call__(
        self, starts: Indices, hits: NDArray[np.bool], envelope: Floats, reach: int
    ) -> NDArray[np.bool]:
        """The hits, and the windows that carry an event on. Starts `reach` apart still join."""
        members = hits.copy()
        _extend(starts, members, np.ascontiguousarray(envelope), reach, self._longest, self._state)
        return members


@short_kernel
def _extend(
    starts: Indices,
    members: NDArray[np.bool],
    envelope: Floats,
    reach: int,
    longest: int,
    state: Floats,
) -> None:
    noise, hits, hit_level, last_hit, last_member = state
    for window, start in enumerate(starts):
        level, roughness = envelope[window]
        if start - last_member > reach:
            hits = 0
        if members[window]:
            hits += 1
            hit_level += (level - hit_level) / hits
            last_hit = last_member = start
        elif not hits:
            noise += (level - noise) / 8 if noise else level
        elif hits >= FEWEST_HITS and noise and start - last_hit < longest and roughness > ROUGH:
            rise, usual = level - noise, hit_level - noise
            if max(LEAST_RISE * noise, LIKE_THE_HITS[0] * usual) < rise < LIKE_THE_HITS[1] * usual:
                members[window], last_member = True, start
    state[0], state[1], state[2], state[3], state[4] = noise, hits, hit_level, last_hit, last_member
