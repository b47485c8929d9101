"""Cutting a ranging session's frames into rounds, and its block and slot times."""

from itertools import pairwise
from math import inf
from statistics import median_low
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.periods import pause_length
from rxpipe.emitters.series import JITTER
from rxpipe.emitters.sighting import Sighting

PAUSE_SECONDS = 20e-3
"""Where nothing else tells, a longer pause ends a round."""


class Rounds(NamedTuple):
    frames: list[list[Sighting]]
    block: float | None
    slot: float | None


def rounds_of(frames: list[Sighting], own_periods: dict[int, float], scanned: bool) -> Rounds:
    """From a session's frames, in order, and its emitters' periods."""
    times, periods = np.array([frame.time for frame in frames]), list(own_periods.values())
    period = median_low(periods or [0.0])
    # One that is seldom heard may show twice or three times the period.
    agreeing = sum(abs(n * period / each - 1) < 0.01 for each in periods for n in (1, 2, 3))
    if 2 * agreeing <= len(periods):
        period = 0.0  # Each keeps a schedule of its own, as tags do with one anchor.
    elif _keeps_to(frames, slowest := max(own_periods, key=own_periods.__getitem__), period):
        period = own_periods[slowest]
    breaks = np.flatnonzero(np.diff([frame.epoch for frame in frames], prepend=-1))
    pause, parts = pause_length(times), zip(breaks, np.split(times, breaks[1:]), strict=True)
    firsts = np.concatenate([first + _round_starts(own, period, pause) for first, own in parts])
    # Two or three rounds are too few for an emitter's period.
    blocks = np.diff(times[firsts])[~np.isin(firsts[1:], breaks)]
    block = period or (_usual(blocks) if len(firsts) < 5 and not scanned else None)
    rounds = [frames[a:b] for a, b in pairwise([*firsts.tolist(), len(frames)])]
    return Rounds(rounds, block, _slot(np.delete(np.diff(times), firsts[1:] - 1)))


def _keeps_to(frames: list[Sighting], sender: int, period: float) -> bool:
    """Whether it sends in just every second or third period, so that those make one round.

    An initiator that sends evenly twice a round shows half the block time.
    """
    waits = np.diff([frame.time for frame in frames if frame.sender == sender]) / period
    steps = np.rint(waits[waits > 0.5])
    return len(steps) >= 6 and any(np.mean(steps % n == 0) > 0.95 for n in (2, 3))


def _round_starts(times: Floats, period: float, pause: float | None) -> Indices:
    firsts = np.flatnonzero(np.diff(times, prepend=-inf) > (pause or PAUSE_SECONDS))
    if not period or (pause and np.all(np.diff(times[firsts]) > period / 2)):
        return firsts
    # A round has pauses of its own. A block begins in the middle of its longest pause.
    phases = np.sort((times - times[0]) % period)
    pauses = np.diff(phases, append=phases[0] + period)
    edge = times[0] + phases[pauses.argmax()] + pauses.max() / 2
    return np.flatnonzero(np.diff((times - edge) // period, prepend=-inf))


def _usual(intervals: Floats) -> float | None:
    """None unless most are alike."""
    if not len(intervals):
        return None
    middle = np.sort(intervals)[(len(intervals) - 1) // 2]
    alike = intervals[np.abs(intervals / middle - 1) < 0.02]
    return float(np.median(alike)) if 2 * len(alike) > len(intervals) else None


def _slot(delays: Floats) -> float | None:
    """The shortest usual delay within a round, if nearly all are whole multiples of it."""
    if not len(delays) or (slot := np.sort(delays)[len(delays) // 10]) < 4 * JITTER:
        return None
    slot = np.median(delays[delays < slot + 2 * JITTER])
    slots = np.rint(delays / slot)
    fits = (slots > 0) & (np.abs(delays - slots * slot) < JITTER)
    return float(delays[fits].sum() / slots[fits].sum()) if fits.mean() >= 0.8 else None
