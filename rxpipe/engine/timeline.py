"""Placing a source's position in the stream and in time."""

from dataclasses import dataclass, replace
from typing import Self

from rxpipe.blocks.clock import format_time
from rxpipe.blocks.sources.base import Break, Mark


@dataclass(frozen=True)
class Timeline:
    """It never changes, so an event that waits for its decode job keeps the one of its time."""

    rate: float
    center_freq: float | None
    mirrored: bool = False
    missing: int = 0
    """A sample's index less its position: all that is known to be lost or dropped."""
    unbroken_from: int = 0
    """The position after the last break."""
    timed_from: int = 0
    """The same, leaving out breaks whose length is exactly known."""
    late: float = 0.0
    """By how much of a sample its samples were taken later than their indices say."""
    instant: tuple[int, int] | None = None
    """A sample index, and its time in nanoseconds."""

    def marked(self, position: int, mark: Mark) -> Self:
        return replace(
            self,
            center_freq=self.center_freq if mark.center_freq is None else mark.center_freq,
            mirrored=self.mirrored if mark.mirrored is None else mark.mirrored,
            instant=self.instant if mark.time_ns is None else (self.index(position), mark.time_ns),
        )

    def broken(self, position: int, gap: Break) -> Self:
        missing = self.missing + gap.dropped + (gap.lost or 0)
        since = position if gap.late is None else self.timed_from
        return replace(
            self, missing=missing, unbroken_from=position, timed_from=since, late=gap.late or 0.0
        )

    def index(self, position: int) -> int:
        return position + self.missing

    def time(self, position: int) -> str | None:
        if self.instant is None:
            return None
        index, time_ns = self.instant
        samples, seconds = float(self.rate).as_integer_ratio()  # Integers stay exact in any run.
        since = (self.index(position) - index) * 10**9 * seconds
        return format_time(time_ns + (2 * since + samples) // (2 * samples))
