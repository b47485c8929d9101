"""Finding series: frames that repeat at a strict period, as one slot of a schedule does.

A series is one device's, even while another's carrier offset drifts through its own.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from math import log
from typing import NamedTuple

import numpy as np

from rxpipe.emitters.sighting import Sighting

JITTER, JITTER_SHARE, MOST_JITTER = 20e-6, 2e-4, 100e-6
"""How far a frame may be off its time: at least, as a share of the wait, and at most."""
ALIKE, FASTEST_DRIFT = 0.75, 0.5
"""In ppm: how far neighbours' offsets in a series may differ, and what a second adds to that."""
SHORTEST_PERIOD = 100e-6
MOST_MISSED, TRIED_STEPS, TRIED_PERIODS = 7, 8, 16
BEYOND_CHANCE = 2.0
"""The log odds by which a series must beat the best that frames at random times would give."""
FIRM_FRAMES, FIRM_FILL, FIRM_PART = 10, 0.75, 16
PATIENCE, THEN_EVERY = 24, 199
"""After this many frames in a row that begin no series, only one in so many is tried."""


class Series(NamedTuple):
    members: list[int]
    period: float
    firm: bool = False
    """Whether it is too full, and too large a part of what is like it, to be chance."""


def allowed_jitter(wait: float) -> float:
    return min(MOST_JITTER, JITTER + JITTER_SHARE * abs(wait))


def find_series(frames: Sequence[Sighting], chosen: list[int]) -> Iterator[Series]:
    """Among the frames with these indices, which are in order of time."""
    if len(chosen) < 3:
        return
    rows = np.array([(frames[n].ppm, frames[n].has_payload, frames[n].epoch) for n in chosen])
    order = np.lexsort(rows.T)
    cuts = (np.diff(rows[order], axis=0) > (2 * ALIKE, 0, 0)).any(axis=1)
    for group in np.split(np.take(chosen, order), np.flatnonzero(cuts) + 1):
        if len(group) >= 3:
            indices = np.sort(group).tolist()
            for each in _Search([frames[i] for i in indices]):
                yield each._replace(members=[indices[i] for i in each.members])


class _Search:
    def __init__(self, frames: list[Sighting]) -> None:
        self._times = [frame.time for frame in frames]
        self._offsets = [frame.ppm for frame in frames]
        self._free = [True] * len(frames)

    def __iter__(self) -> Iterator[Series]:
        failures = 0
        for seed, free in enumerate(self._free):
            if not free or (failures > PATIENCE and seed % THEN_EVERY):
                continue
            if not (period := self._period_from(seed)):
                failures += 1
                continue
            most = MOST_MISSED * len(self._free)
            before, after = (self._walk(seed, way * period, most)[0] for way in (-1, 1))
            steps = {index: -step for index, step in reversed(before.items())} | {seed: 0} | after
            if self._log_odds(steps, period) < BEYOND_CHANCE:
                failures += 1
                continue
            failures = 0
            for index in steps:
                self._free[index] = False
            yield from self._by_device(np.array(list(steps)), np.array(list(steps.values())))

    def _log_odds(self, steps: dict[int, int], period: float) -> float:
        """Any two frames make a period. Each further one is as unlikely as its slot is empty."""
        first, last, slots = min(steps), max(steps), max(steps.values()) - min(steps.values()) + 1
        chance = min(0.5, 2 * allowed_jitter(period) * (last - first + 1) / (slots * period))
        missed = (slots - len(steps)) * log(0.3)
        return (len(steps) - 2) * log(0.7 / chance) + missed - log(TRIED_PERIODS * len(self._times))

    def _period_from(self, seed: int) -> float | None:
        times, offsets = self._times, self._offsets
        periods = (
            apart
            for later in range(seed + 1, min(len(times), seed + 8 * TRIED_PERIODS))
            if self._free[later]
            and (apart := times[later] - times[seed]) > SHORTEST_PERIOD
            and abs(offsets[later] - offsets[seed]) < ALIKE + FASTEST_DRIFT * apart
        )
        best, highest = None, 0.55
        for period in islice(periods, TRIED_PERIODS):
            if (share := self._share(seed, period, TRIED_STEPS)) > highest:
                best, highest = period, share
            if highest > 0.8:  # Less may be two slots of a longer period.
                break
        # The frames just after the seed may have been missed.
        parts = (best / n for n in (3, 2) if best and best / n > SHORTEST_PERIOD)
        return next(
            (part for part in parts if self._share(seed, part, 4 * TRIED_STEPS) > 0.76), best
        )

    def _share(self, seed: int, period: float, steps: int) -> float:
        """Of the times that follow at this period, how many have their frame."""
        found, tried = self._walk(seed, period, steps)
        return len(found) / tried if len(found) >= 2 else 0.0

    def _walk(self, seed: int, period: float, most: int) -> tuple[dict[int, int], int]:
        """Each frame that follows on, with its number of periods; and how many were tried."""
        times, offsets, free = self._times, self._offsets, self._free
        found, count = dict[int, int](), len(times)
        last, last_step, step, one_step = seed, 0, 0, allowed_jitter(period)
        while step < most and step - last_step < MOST_MISSED:
            wait = (step + 1 - last_step) * period
            due, slack = times[last] + wait, one_step if wait == period else allowed_jitter(wait)
            if not times[0] - slack <= due <= times[-1] + slack:
                break
            step, index = step + 1, bisect_left(times, due - slack)
            for near in range(index, index + 4):
                if near == count or times[near] > due + slack:
                    break
                moved = abs(offsets[near] - offsets[last])
                if free[near] and near != last and moved < ALIKE + FASTEST_DRIFT * abs(wait):
                    found[near], last, last_step = step, near, step
                    period = (times[near] - times[seed]) / step
                    break
        return found, step

    def _by_device(self, members: np.ndarray, steps: np.ndarray) -> Iterator[Series]:
        """Devices that take turns evenly look like one series, whose offsets repeat in a cycle."""
        offsets, times = np.take(self._offsets, members), self._times
        period = (times[members[-1]] - times[members[0]]) / max(1, steps[-1] - steps[0])
        places = np.full(steps[-1] - steps[0] + 1, np.nan)
        places[steps - steps[0]] = offsets
        cycle, changes = 1, []
        for turns in range(1, min(9, len(members) // 4 + 1)):
            change = np.abs(places[turns:] - places[:-turns])
            if np.count_nonzero(known := ~np.isnan(change)) < 4:
                break
            changes.append(change[known].mean())
            if changes[-1] + 0.01 < 0.35 * changes[0]:
                cycle = turns
                break
        for turn in range(cycle):
            if len(part := members[steps % cycle == turn]):
                full = len(part) > FIRM_FILL * len(places) / cycle
                firm = full and len(part) >= max(FIRM_FRAMES, len(times) / FIRM_PART)
                yield Series(part.tolist(), float(cycle * period), firm)
