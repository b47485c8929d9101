"""An emitter's running totals, in constant memory."""

import re
from copy import copy
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from rxpipe.blocks.ranging_messages import BROADCAST
from rxpipe.emitters.sessions import SessionTotals
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.spread import Spread

ACTIVITY_BINS, FIRST_BIN_SECONDS = 1024, 2.0**-20
MOST_PEERS = 64
"""Addresses that one emitter's distances and polls are kept for. It bounds memory."""
MOST_HOURS = 24 * 366
"""An emitter's frames are counted by the hour for a year. It bounds memory."""


class Band(NamedTuple):
    """Frames are compared only within one of these."""

    run: str
    center_freq: float | None
    family: str
    code: int | None
    offset_known: bool


@dataclass(slots=True, eq=False)
class Totals:
    key: int
    band: Band
    address: str | None = None
    number: int = 0
    """Given when it is first reported."""
    touched: int = 0
    """The last pass in which it had a frame."""
    session: SessionTotals | None = None
    period: float | None = None
    """If it keeps a strict one."""
    interval: float | None = None
    doubt: str | None = None
    frames: int = 0
    airtime: float = 0.0
    offset_sum: float = 0.0
    offsets: int = 0
    snr_sum: float = 0.0
    snrs: int = 0
    first: Sighting | None = None
    last: Sighting | None = None
    bin_seconds: float = FIRST_BIN_SECONDS
    bins: int = 0
    """Bit n is set if it sent in bin n."""
    results: dict[tuple[str, str], Spread] = field(default_factory=dict)
    """By basis and address."""
    polls: dict[str | None, int] = field(default_factory=dict)
    """How many it sent, by their destination."""
    hours: dict[str, int] = field(default_factory=dict)
    """How many frames it sent in each of its latest hours."""

    def copy(self) -> "Totals":
        other = copy(self)
        other.results = {key: each.copy() for key, each in self.results.items()}
        other.polls, other.hours = self.polls.copy(), self.hours.copy()
        return other

    def add(self, frame: Sighting, band: Band) -> None:
        self.frames, self.airtime = self.frames + 1, self.airtime + frame.duration
        if band.offset_known and band.center_freq == self.band.center_freq:
            self.offset_sum, self.offsets = self.offset_sum + frame.offset, self.offsets + 1
        if frame.snr < inf:
            self.snr_sum, self.snrs = self.snr_sum + frame.snr, self.snrs + 1
        for basis, to, value in frame.results:
            if (basis, to) not in self.results and len(self.results) < MOST_PEERS:
                self.results[basis, to] = Spread()
            if spread := self.results.get((basis, to)):
                spread.add(value)
        if _opens_round(frame) and (frame.peer in self.polls or len(self.polls) < MOST_PEERS):
            self.polls[frame.peer] = self.polls.get(frame.peer, 0) + 1
        if self.first is None or frame.time < self.first.time:
            self.first = frame
        if self.last is None or frame.time > self.last.time:
            self.last = frame
        hour = frame.date[:13] if frame.date else str(int(frame.time // 3600))
        self.hours[hour] = self.hours.get(hour, 0) + 1
        if len(self.hours) > MOST_HOURS:
            del self.hours[next(iter(self.hours))]
        if frame.time >= ACTIVITY_BINS * self.bin_seconds:
            self._widen(1 << int(frame.time / (ACTIVITY_BINS * self.bin_seconds)).bit_length())
        self.bins |= 1 << int(frame.time / self.bin_seconds)

    def _widen(self, times: int) -> None:
        bins = {n // times for start, stop in self._runs() for n in range(start, stop)}
        self.bins, self.bin_seconds = sum(1 << n for n in bins), self.bin_seconds * times

    def _runs(self) -> list[tuple[int, int]]:
        return (
            [run.span() for run in re.finditer("1+", f"{self.bins:b}"[::-1])] if self.bins else []
        )

    @property
    def activity(self) -> list[tuple[float, float]]:
        size = self.bin_seconds
        return [(round(start * size, 6), round(stop * size, 6)) for start, stop in self._runs()]


def _opens_round(frame: Sighting) -> bool:
    """FiRa's poll has no bytes, so its messages to all stand for it."""
    is_control = frame.protocol == "fira" and frame.peer == BROADCAST
    return is_control or frame.message in ("poll", "pre-poll")
