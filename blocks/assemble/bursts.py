"""From the hits among windows to bursts, following a signal through what a detector cannot see.

A PHR or a slow payload is made of long runs of pulses. It has no fast cycle, and so gives no hit,
or a few scattered ones. But it keeps the power that the hits before it had, which carries a burst
on.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.records import BURST, NO_BURSTS
from rxpipe.blocks.detectors.window_filter import ROUGH
from rxpipe.blocks.kernels.toolkit.jit import helper, short_kernel
from rxpipe.blocks.kernels.toolkit.reference import by_reference, new_record
from rxpipe.blocks.samples import Record, Records

LONGEST_SECONDS = 12e-3
"""A burst is carried on for so long after its last hit. The longest payload lasts 10 ms."""
FEWEST_HITS = 4
"""Fewer may be a false alarm, and do not show a level to follow."""
LEAST_RISE = 0.2
"""A window's level must rise by this share of the noise, which is several standard deviations."""
LIKE_THE_HITS = (0.35, 4.0)
"""The rise must lie between these shares of that of the hits."""

_STATE = np.dtype(
    [
        ("noise", "f8"),  # The lower level of the last two noise samples outside a burst.
        ("latest_noise", "f8"),
        ("hits", "i8"),  # Of the signal that is being followed.
        ("hit_level", "f8"),
        ("last_hit", "i8"),
        ("end", "i8"),  # Of the last window that belonged to it.
    ]
)


class _Follower(NamedTuple):
    threshold: float
    window_samples: int
    longest_samples: int
    state: Record


class BurstFinder:
    """It takes windows in stream order."""

    def __init__(self, rate: float, threshold: float, window_samples: int) -> None:
        longest = round(LONGEST_SECONDS * rate)
        follower = _Follower(float(threshold), window_samples, longest, new_record(_STATE))
        self._follower = by_reference(follower)

    def add(self, windows: Records, hold_samples: int) -> tuple[Records, int]:
        """Returns the bursts among these windows, and the number of hits."""
        bursts = np.empty(len(windows), BURST)
        count, hits = _find_bursts(self._follower, windows, hold_samples, bursts)
        return bursts[:count] if count else NO_BURSTS, hits

    def forget(self) -> None:
        """The stream has broken, paused or ended."""
        self._follower.state.base[:] = 0


@helper
def _keeps_the_level(follower: _Follower, window: Record) -> bool:
    state = follower.state
    rise, usual = window.level - state.noise, state.hit_level - state.noise
    return bool(
        state.hits >= FEWEST_HITS
        and state.noise > 0
        and window.start - state.last_hit < follower.longest_samples
        and window.roughness > ROUGH
        and max(LEAST_RISE * state.noise, LIKE_THE_HITS[0] * usual) < rise
        and rise < LIKE_THE_HITS[1] * usual
    )


@short_kernel
def _find_bursts(follower: _Follower, windows: Records, hold: int, out: Records) -> tuple[int, int]:
    state, count, hits = follower.state, 0, 0
    for n in range(len(windows)):
        window = windows[n]
        if window.start - state.end > hold:
            state.hits = 0
        is_hit = window.statistic > follower.threshold
        if is_hit or window.in_candidate:
            state.hits, state.last_hit, hits = state.hits + 1, window.start, hits + is_hit
            state.hit_level += (window.level - state.hit_level) / state.hits
        elif not _keeps_the_level(follower, window):
            if window.is_noise_sample and not state.hits:
                state.noise = min(window.level, state.latest_noise or window.level)
                state.latest_noise = window.level
            continue
        state.end = window.start + follower.window_samples
        if not window.in_candidate:
            burst, count = out[count], count + 1
            burst.start, burst.end = window.start, state.end
            burst.statistic, burst.power = window.statistic, window.power
    return count, hits
