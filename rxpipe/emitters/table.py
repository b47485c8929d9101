"""The emitters that are remembered. Past a limit, the rarest and oldest are forgotten."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable
from heapq import nlargest
from itertools import count

from rxpipe.emitters.totals import Band, Totals

ESTABLISHED_FRAMES = 8
"""From here on, only how long ago an emitter was heard decides whether it is kept."""
BUSIEST = 64


class EmitterTable:
    def __init__(self, most: int) -> None:
        self._most, self._passes, self._keys = most, 0, count(1)
        self.emitters: dict[int, Totals] = {}
        """By key, in the order in which they were entered."""
        self._addressed: defaultdict[tuple[str, str], list[Totals]] = defaultdict(list)
        self.forgotten_frames = 0

    def new_key(self) -> int:
        return next(self._keys)

    def by_address(self, band: Band, address: str | None) -> list[Totals]:
        return self._addressed.get((band.run, address), [])[-BUSIEST:] if address else []

    def busiest(self, band: Band, but: Container[Totals | None]) -> list[Totals]:
        own = (each for each in self.emitters.values() if each.band == band and each not in but)
        return nlargest(BUSIEST, own, key=lambda each: each.frames)

    def enter(self, emitter: Totals | None, band: Band, address: str | None) -> Totals:
        """A new one, unless it is given."""
        emitter = emitter or Totals(self.new_key(), band)
        self.emitters[emitter.key] = emitter
        if address and not emitter.address:
            emitter.address = address
            self._addressed[emitter.band.run, address].append(emitter)
        return emitter

    def end_pass(self, heard: Iterable[Totals]) -> None:
        self._passes += 1
        for emitter in heard:
            emitter.touched = self._passes

    @property
    def is_full(self) -> bool:
        return len(self.emitters) > self._most

    def prune(self, in_use: Collection[int]) -> None:
        """Down to half the limit, beside those whose keys recent frames still have."""
        idle = [each for key, each in self.emitters.items() if key not in in_use]
        idle.sort(key=lambda each: (min(each.frames, ESTABLISHED_FRAMES), each.touched))
        for emitter in idle[: max(0, len(idle) - self._most // 2)]:
            self.forgotten_frames += emitter.frames
            del self.emitters[emitter.key]
            if emitter.address:
                self._addressed[key := (emitter.band.run, emitter.address)].remove(emitter)
                if not self._addressed[key]:
                    del self._addressed[key]
