"""The carrier offset of some frames over time, and whether other frames fit it."""

from itertools import product

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.sighting import PPM

DRIFT, BEND, MOST_DRIFT = 0.08 * PPM, 0.015 * PPM, 0.25 * PPM
"""What a second from the nearest frame adds to the deviation: beyond a track's ends, between its
frames, and at most."""
BIAS, UNTIMED_BIAS = 0.01 * PPM, 0.03 * PPM
"""Between one device's slots, however many frames are averaged; and where no SFD was found."""
NEARLY = 0.2 * PPM
GATE = 4.5
"""In deviations."""
LEVEL_DB, MOVED_DB = 4.0, 12.0
"""Frames that differ by more come from two devices: at one time, and at any two."""

Schedule = tuple[float, float, float]
"""A firm series' period, first time and last time."""


class OffsetTrack:
    def __init__(self, table: Floats, members: Indices, noise: float, bias: float) -> None:
        """`table` has the times, offsets and SNRs of all frames. `noise` is that of one offset."""
        self._table, self.noise, self._bias = table, noise, bias
        self.schedules: list[Schedule] = []
        self.members: Indices = members[:0]
        self.take(members)

    def take(self, members: Indices) -> None:
        self.members = np.sort(np.concatenate([self.members, members]))
        self.times, self.offsets, self.snrs = self._table[:, self.members]
        self.low, self.high = float(self.offsets.min()), float(self.offsets.max())

    def errors(self, times: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """How far each frame lies off the track, and how far the track itself may be off there."""
        after = self.times.searchsorted(times).clip(max=len(self.times) - 1)
        apart = np.minimum(
            np.abs(self.times[after] - times), np.abs(self.times[(after - 1).clip(0)] - times)
        )
        inside = (self.times[0] <= times) & (times <= self.times[-1])
        drift = np.minimum(np.where(inside, BEND, DRIFT) * apart, MOST_DRIFT)
        return offsets - np.interp(times, self.times, self.offsets), drift

    def louder(self, times: Floats, snrs: Floats) -> Floats:
        """By how much each frame is, in dB."""
        return np.asarray(snrs - np.interp(times, self.times, self.snrs))

    def keeps_time_with(self, other: "OffsetTrack") -> bool:
        """False if both send at one time, on schedules that have nothing to do with each other."""
        for (a, a_first, a_last), (b, b_first, b_last) in product(self.schedules, other.schedules):
            # A series may hold only every second or third frame of its slot.
            ratios = max(a / b, b / a) * np.arange(1, 7)
            related = np.any(np.abs(ratios / np.rint(ratios) - 1) < 1e-3)
            if a_first < b_last and b_first < a_last and not related:
                return False
        return True

    def lies_beside(self, other: "OffsetTrack") -> bool:
        """Whether both send at one time, with nearly one offset and level all along."""
        if other.low > self.high + NEARLY or other.high < self.low - NEARLY:
            return False
        errors, drift = self.errors(other.times, other.offsets)
        louder = np.median(self.louder(other.times, other.snrs))
        beside = (np.abs(errors) < NEARLY) & (drift < BEND)
        return bool(beside.mean() > 0.9 and not abs(louder) > LEVEL_DB)

    def misfit(self, other: "OffsetTrack") -> float:
        """Below 1 if one crystal explains both. The lowest is the likeliest."""
        reach = GATE * (MOST_DRIFT + self.noise + other.noise)
        if other.low > self.high + reach or other.high < self.low - reach:
            return np.inf
        errors, drift = self.errors(other.times, other.offsets)
        near = drift <= drift.min() + DRIFT / 2  # Drift spoils all further frames alike.
        errors, variances = (
            errors[near],
            self.noise**2 + other.noise**2 + self._bias**2 + drift[near] ** 2,
        )
        # A frame that met another may be far off, and must not decide alone.
        scores = (errors / np.sqrt(variances)).clip(-GATE - 1, GATE + 1)
        weight = float(np.sum(1 / variances))
        mean = float(np.sum(scores / np.sqrt(variances))) / weight
        # Each frame of a sparse track is compared many times, but errs only once.
        doubt = (
            1 / weight + self.noise**2 / len(self.times) + self._bias**2 + float(drift.min()) ** 2
        )
        spread = np.minimum(scores**2, 9).sum() / (2.5 * len(scores) + GATE**2)
        misfit = max(mean**2 / doubt / GATE**2, spread)
        together = drift < 0.2 * BEND
        if misfit < 1:
            louder = self.louder(other.times, other.snrs)
            count = np.count_nonzero(together)
            limit = LEVEL_DB + 6 / count**0.5 if count else MOVED_DB
            if abs(louder[together if count else near].mean()) > limit:
                return np.inf
        # A track that is vague there fits anything, so one that is near in time goes first.
        vague = float(drift.min()) / MOST_DRIFT
        return float(misfit if misfit >= 1 else (misfit + vague) / 2.001)


def scatter(times: Floats, offsets: Floats) -> Floats:
    """Each offset's distance from the line through its neighbours, scaled to its own noise."""
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2] + 1e-12)
    line = offsets[:-2] + share * (offsets[2:] - offsets[:-2])
    return np.asarray(np.abs(offsets[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))
