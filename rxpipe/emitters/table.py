"""The emitters that are remembered. Past a limit, the rarest and oldest are forgotten."""

from collections.abc import Collection, Container, Iterable
from heapq import nlargest

from rxpipe.emitters.totals import Band, Totals

ESTABLISHED_FRAMES = 8
"""From here on, only how long ago an emitter was heard decides whether it is kept."""
BUSIEST = 64


class EmitterTable:
    def __init__(self, most: int) -> None:
        self._most, self._passes = most, 0
        self.emitters: dict[Totals, None] = {}
        """In the order in which they were entered."""
        self._addressed: dict[tuple[str, str], Totals] = {}
        self.forgotten_frames = 0

    def by_address(self, band: Band, address: str | None) -> Totals | None:
        return self._addressed.get((band.run, address)) if address else None

    def busiest(self, band: Band, but: Container[Totals | None]) -> list[Totals]:
        own = (each for each in self.emitters if each.band == band and each not in but)
        return nlargest(BUSIEST, own, key=lambda each: each.frames)

    def enter(self, emitter: Totals, address: str | None) -> Totals:
        self.emitters[emitter] = None
        if address:
            emitter.address, self._addressed[emitter.band.run, address] = address, emitter
        return emitter

    def end_pass(self, heard: Iterable[Totals]) -> None:
        self._passes += 1
        for emitter in heard:
            emitter.touched = self._passes

    @property
    def is_full(self) -> bool:
        return len(self.emitters) > self._most

    def prune(self, in_use: Collection[Totals | None]) -> None:
        """Down to half the limit, beside those that recent frames still refer to."""
        idle = [each for each in self.emitters if each not in in_use]
        idle.sort(key=lambda each: (min(each.frames, ESTABLISHED_FRAMES), each.touched))
        for emitter in idle[: max(0, len(idle) - self._most // 2)]:
            self.forgotten_frames += emitter.frames
            del self.emitters[emitter]
            self._addressed.pop((emitter.band.run, emitter.address or ""), None)
            emitter.session = emitter.first = emitter.last = None  # They refer back to it.
