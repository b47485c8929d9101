"""A ranging session's rounds: its block and slot times."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from statistics import median_low

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.periods import pause_length
from rxpipe.emitters.replies import ReplyTime, reply_times
from rxpipe.emitters.series import JITTER
from rxpipe.emitters.sighting import Sighting

PAUSE_SECONDS = 20e-3
"""Where nothing else tells, a longer pause ends a round."""
ENOUGH_ROUNDS = 8
"""Times from fewer rounds do not replace those from more."""
MOST_SLOTS = 64


@dataclass(eq=False)
class SessionTotals:
    number: int = 0
    rounds: int = 0
    block: float | None = None
    slot: float | None = None
    protocols: set[str] = field(default_factory=set)
    round: list[Sighting] = field(default_factory=list)
    replies: list[ReplyTime] = field(default_factory=list)
    doubt: str | None = None
    _counted_to: float = -inf
    _basis: int = 0

    def update(
        self,
        frames: list[Sighting],
        periods: list[float],
        addresses: dict[int, str | None],
        carrier: float | None,
        scanned: bool,
    ) -> None:
        """Take its latest frames, in order, and its emitters' periods and addresses.

        Some of the frames may have been taken before.
        """
        times, period = np.array([frame.time for frame in frames]), median_low(periods or [0.0])
        # One that is seldom heard may show twice or three times the period.
        agreeing = sum(abs(n * period / each - 1) < 0.01 for each in periods for n in (1, 2, 3))
        if 2 * agreeing <= len(periods):
            period = 0.0  # Each keeps a schedule of its own, as tags do with one anchor.
        breaks = np.flatnonzero(np.diff([frame.epoch for frame in frames], prepend=-1))
        pause, parts = pause_length(times), zip(breaks, np.split(times, breaks[1:]), strict=True)
        firsts = np.concatenate([first + _round_starts(own, period, pause) for first, own in parts])
        new = int(np.count_nonzero(times[firsts] > self._counted_to))
        self.rounds, self._counted_to = max(self.rounds + new, len(firsts)), float(times[-1])
        if len(self.protocols) < 2:
            self.protocols.update(frame.protocol for frame in frames if frame.protocol)
        if len(firsts) < min(self._basis, ENOUGH_ROUNDS):
            return
        # Two or three rounds are too few for an emitter's period.
        self._basis = len(firsts)
        blocks = np.diff(times[firsts])[~np.isin(firsts[1:], breaks)]
        self.block = period or (_usual(blocks) if len(firsts) < 5 and not scanned else None)
        self.slot = _slot(np.delete(np.diff(times), firsts[1:] - 1))
        rounds = [frames[a:b] for a, b in pairwise([*firsts.tolist(), len(frames)])][-100:]
        self.round = max(reversed(rounds), key=len)[:MOST_SLOTS]
        self.replies = reply_times([own[:MOST_SLOTS] for own in rounds], addresses, carrier)[
            :MOST_SLOTS
        ]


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
