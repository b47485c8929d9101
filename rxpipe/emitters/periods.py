"""How often a device sends its bursts of frames, also with jitter and with many of them missed."""

from collections.abc import Sequence

import numpy as np

from rxpipe.blocks.samples import Floats
from rxpipe.emitters.series import MOST_MISSED, SHORTEST_PERIOD, Series, allowed_jitter
from rxpipe.emitters.sighting import Sighting, longest_epoch

LONGEST_DELAY, LONGEST_WAIT = 10e-3, 50e-3
"""Within a round: from one slot to the next, and between two frames that are heard."""
CLEAR_PAUSE = 6.0
"""Pauses between bursts must be this many times as long as the waits within them."""
LOOSE_SHARE = 0.04
"""Of a period, by which a timer in software may be off."""


def pause_length(times: Floats) -> float | None:
    """A longer wait than this ends a burst. None if the waits do not fall into two kinds."""
    waits = np.sort(np.diff(times))
    # Neither kind ends exactly: a few waits of any length may lie between them.
    skip, last = len(waits) // 100, len(waits) - max(1, len(waits) // 64)
    short, long = waits[: max(0, last - skip)], waits[1 + skip : last + 1]
    ratios = long / np.maximum(short, SHORTEST_PERIOD) * (short < LONGEST_WAIT)
    if len(ratios) and ratios.max() >= CLEAR_PAUSE:
        return float(long[ratios.argmax()] / ratios.max() ** 0.5)
    return LONGEST_DELAY if len(waits) and waits[skip] > LONGEST_DELAY else None


def period_of(frames: Sequence[Sighting], series: list[Series], scanned: bool) -> float | None:
    """Of one device's frames. If `scanned`, the receiver was often on another channel."""
    frames = longest_epoch(frames)
    times = np.array([frame.time for frame in frames])
    strict, loose = _of_series(times, series), None
    if pause := pause_length(times):
        firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > pause)
        # A device's ranging frame and its report may lie far apart in one round.
        payload = np.array([frames[first].has_payload for first in firsts.tolist()])
        starts = times[firsts[payload == (payload.mean() > 0.5)]]
        loose = _of_starts(starts, scanned) or (None if strict else _of_pattern(starts))
    # A strict period may be that of the slots in a burst, or that of every second burst.
    ratio = strict / loose if strict and loose else 1.0
    is_part = ratio < 1 - LOOSE_SHARE or (ratio > 1.5 and abs(ratio - round(ratio)) < LOOSE_SHARE)
    period = loose if is_part or not strict else strict
    return period if period and not (scanned and _spans_visits(frames, times, period)) else None


def _spans_visits(frames: Sequence[Sighting], times: Floats, period: float) -> bool:
    """If no visit of a scan heard two bursts, there may have been more between the visits."""
    visits = np.array([frame.visit for frame in frames])
    later = times.searchsorted(times + period * (1 - 2 * LOOSE_SHARE)).clip(max=len(times) - 1)
    return not np.any((visits[later] == visits) & (times[later] - times > period / 2))


def _of_series(times: Floats, series: list[Series]) -> float | None:
    """The shortest time after which most frames come again, exactly.

    A series may have missed every other frame, or may hold two slots half a block apart.
    """
    longest, shares = sorted(series, key=lambda each: -len(each.members))[:4], {}
    periods = {each.period / n for each in longest for n in range(1, MOST_MISSED)}
    # Three rounds are too few to make a series, so then every frame must come again.
    for period in periods or (times[1:12] - times[0]).tolist():
        due, slack = times + period, allowed_jitter(period)
        due = due[due < times[-1] + slack]
        if period > SHORTEST_PERIOD and len(due) >= len(times) * (1 / 3 if periods else 0.6):
            shares[period] = np.mean(times[times.searchsorted(due - slack)] < due + slack)
    shares = {period: share for period, share in shares.items() if periods or share == 1}
    if (best := max(shares.values(), default=0)) < 0.65:
        return None
    return min(period for period, share in shares.items() if share > 0.7 * best)


def _of_pattern(starts: Floats) -> float | None:
    """The time after which a pattern of a few unevenly spaced bursts comes again."""
    for bursts in range(2, min(5, len(starts) // 3 + 1)):
        period = float(np.median(starts[bursts:] - starts[:-bursts]))
        due, slack = starts + period, LOOSE_SHARE * period / bursts
        due = due[due < starts[-1] + slack]
        errors = starts[starts.searchsorted(due - slack)] - due
        if len(due) >= 4 and np.mean(errors < slack) > 0.75:
            return period + float(errors[errors < slack].mean())
    return None


def _of_starts(starts: Floats, scanned: bool) -> float | None:
    """The shortest usual interval, if the others are its multiples, as after missed bursts."""
    if len(intervals := np.diff(starts)) < 3:
        return None
    least = np.sort(intervals)[len(intervals) // 20]
    period = np.median(intervals[np.abs(intervals / least - 1) < 0.25])
    steps = np.rint(intervals / period)
    fits = (steps > 0) & (np.abs(intervals / period - steps) < LOOSE_SHARE)
    counts = np.bincount(steps[fits].clip(max=99).astype(int), minlength=3)
    # Rounds that hop lie on a lattice too, but seldom follow each other directly.
    usual = counts[1] > (0.15 * len(steps) if scanned else 1.2 * counts[2:99].max())
    if fits.mean() < 0.6 or not usual:
        return None
    # A burst whose first frame was missed starts late, so the medians of long spans are used.
    counted, span = np.cumsum(np.r_[0, steps]), max(1, min(16, len(steps) // 4))
    periods = (starts[span:] - starts[:-span]) / np.maximum(1, counted[span:] - counted[:-span])
    fine = float(np.median(periods))
    return fine if abs(fine / period - 1) < LOOSE_SHARE / 4 else float(period)
