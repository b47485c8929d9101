"""Which of the default detector's windows get which test. Windows count from a job's first."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.detectors.screen import BLIND, RISEN, STRONG
from rxpipe.blocks.kernels.toolkit.jit import helper, short_kernel
from rxpipe.blocks.samples import Floats, Indices, Records

PROBE_EVERY, PROBE_WINDOWS = 9, 3
"""A probe's hit goes to the windows that it lies in, which keeps them within the default hold."""
PROBE_COST = 0.6
"""Taken off a probe's statistic, so that it has a quarter of the Pfa."""
SPARSE_EVERY, SUSPECT = 32, 2.5
"""A sparse window whose statistic passes this opens those that are nearer to it than to another."""
FEW_RISES = 10
"""From this thinning on, slight rises are tested as seldom as strong ones."""
FRAME_WINDOWS, LIKE_THE_FRAME = 24, 2.5
"""Around a probe's hit, strong windows whose rise is within this factor of its own need no test."""


class Windows(NamedTuple):
    verdicts: Indices
    floors: Floats
    levels: Floats
    """These three are the screen's."""
    statistic: Floats
    """Of the coherence test so far."""
    strengths: Floats
    done: NDArray[np.bool]
    probed: Floats
    """The statistic of a probe that speaks for the window."""
    leader: Indices
    """For a window of a strong frame, the one whose strengths it shows. Otherwise itself."""


class Rules(NamedTuple):
    first: int
    """How many windows came before these since the last gap."""
    start: int
    stop: int
    """The range that is wanted. The rest is its context."""
    thinning: int
    threshold: float


def new_windows(verdicts: Indices, floors: Floats, levels: Floats, parts: int) -> Windows:
    count = len(verdicts)
    tests = np.zeros(count), np.ones((count, parts)), np.zeros(count, bool)
    return Windows(verdicts, floors, levels, *tests, np.zeros(count), np.arange(count))


@helper
def _rise(windows: Windows, window: int) -> float:
    return float(windows.levels[window] - windows.floors[window])


@short_kernel
def spread_probes(places: Indices, probes: Records, threshold: float, windows: Windows) -> None:
    verdicts, levels, count = windows.verdicts, windows.levels, len(windows.verdicts)
    for index, place in enumerate(places):
        statistic, stop, best = (
            -probes[index].log10_p - PROBE_COST,
            min(count, place + PROBE_WINDOWS),
            place,
        )
        for window in range(place, stop):
            best = window if _rise(windows, window) > _rise(windows, best) else best
        if not (statistic > threshold and verdicts[best] == STRONG):
            for window in range(place, stop if statistic > 0 else place):
                windows.probed[window] = max(windows.probed[window], statistic)
            continue
        rise = _rise(windows, best)
        for step, end in (1, min(count, place + FRAME_WINDOWS)), (-1, max(-1, place - PROBE_EVERY)):
            for window in range(best, end, step):
                # Deep in a frame the floor rises too, so there the level must tell.
                steady = abs(levels[window] - levels[best]) < rise * (1 - 1 / LIKE_THE_FRAME)
                own = _rise(windows, window)
                if not steady and (verdicts[window] < RISEN or own > LIKE_THE_FRAME * rise):
                    break
                # The last window may hold only the frame's edge.
                windows.probed[window] = max(windows.probed[window], statistic)
                windows.leader[window] = best
                if not steady and own < rise / LIKE_THE_FRAME:
                    break


@helper
def _is_hit(windows: Windows, window: int, threshold: float) -> bool:
    return 0 <= window < len(windows.statistic) and windows.statistic[window] > threshold


@short_kernel
def to_test(windows: Windows, rules: Rules, second: bool) -> Indices:
    """In the first pass or the second. Of strong windows every other will do, if those are hits."""
    first, start, stop, thinning, threshold = rules
    chosen, count, half = np.empty(len(windows.done), np.int64), 0, SPARSE_EVERY // 2
    reach, apart = 0 if second else half, 2 if thinning == 1 else 6
    for window in range(max(0, start - reach), min(len(chosen), stop + reach)):
        number, verdict = first + window, windows.verdicts[window]
        if second:
            sparse = window + half - (number + half) % SPARSE_EVERY
            sparse -= SPARSE_EVERY * (sparse >= len(chosen))
            wanted = verdict == STRONG or _is_hit(windows, sparse, SUSPECT)
            if number % 2:
                wanted &= not _is_hit(windows, window - 1, threshold)
                wanted &= not _is_hit(windows, window + 1, threshold)
            wanted &= thinning == 1 or number % apart == 0
        else:
            wanted = verdict == BLIND and (thinning == 1 or number % (2 * thinning) == 0)
            wanted |= verdict == RISEN and (thinning < FEW_RISES or number % apart == 0)
            wanted |= verdict == STRONG and number % apart == 0
            wanted &= start - 1 <= window <= stop
        if windows.probed[window] > threshold:
            wanted = verdict == STRONG and windows.leader[window] == window and not second
        wanted |= number % (SPARSE_EVERY * thinning) == 0 and windows.leader[window] == window
        if wanted and not windows.done[window]:
            chosen[count], count = window, count + 1
    return chosen[:count]


@short_kernel
def to_confirm(windows: Windows, rules: Rules, tested: Indices) -> Indices:
    """Those whose statistic would count, and that spectral lines might explain."""
    out, count, threshold = np.empty_like(tested), 0, rules.threshold
    for window in tested:
        is_sparse = (rules.first + window) % SPARSE_EVERY == 0
        if windows.probed[window] > threshold and not is_sparse:
            continue
        if rules.thinning > 1 and windows.verdicts[window] >= RISEN and not is_sparse:
            # Short of time, trust hits that last longer than Wi-Fi's training fields.
            hits = 0
            for near in range(window - 12, window + 13, 6):
                hits += _is_hit(windows, near, threshold)
            if hits >= 3:
                continue
        if windows.statistic[window] > (min(threshold, SUSPECT) if is_sparse else threshold):
            out[count], count = window, count + 1
    return out[:count]
