"""The source that every file format becomes."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from threading import Event

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType, to_native
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Items, Mark, Source
from rxpipe.blocks.sources.mapping import MappedFile

RATES = (1.0, 1e12)
FORGET_SAMPLES = 2**22


@dataclass(frozen=True)
class Capture:
    """What is known from one position of a recording on."""

    position: int = 0
    mark: Mark = Mark()  # noqa: RUF009 - frozen
    gap: Break | None = None


class Recording(Source):
    """Mapped pieces of a file, joined end to end. Native samples are never copied."""

    def __init__(
        self,
        file: MappedFile,
        pieces: Sequence[Samples],
        hints: Hints,
        rate: float | None = None,
        captures: Sequence[Capture] = (Capture(),),
        origin: str = "metadata",
    ) -> None:
        """`rate` and `captures` are what the file says of itself, in the place called `origin`."""
        self.name, self._file = str(file.path), file
        self._pieces = [piece for piece in pieces if len(piece)]
        if not self._pieces:
            raise InputError(f"{self.name} is empty: it holds no whole sample")
        self._starts = [0, *accumulate(map(len, self._pieces))]
        self.length: int = self._starts[-1]
        self.sample_type = SampleType(pieces[0].dtype, pieces[0].shape[1] == 2)
        rate = hints.rate or rate
        if rate is None:
            raise InputError(
                f"the sample rate of {self.name} is unknown: give it, like --rate 998.4M"
            )
        if not RATES[0] <= rate <= RATES[1]:
            raise InputError(f"{self.name} states an impossible sample rate, {rate:g}: give --rate")
        self.rate = float(rate)
        self.captures = [capture for capture in captures if capture.position < self.length]
        if hints.center_freq is not None:
            self.captures = list(_tuned(self.captures, hints.center_freq))
        self.center_freq = self.captures[0].mark.center_freq
        self.origin = origin
        self._forgotten = 0

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        ends = [capture.position for capture in self.captures[1:]] + [self.length]
        for capture, end in zip(self.captures, ends, strict=True):
            if capture.gap:
                yield capture.gap
            yield capture.mark
            for start in range(capture.position, end, chunk_samples):
                yield Arrived(min(chunk_samples, end - start))

    def _stored(self, start: int, stop: int) -> Iterator[Samples]:
        index = bisect_right(self._starts, start) - 1
        while index < len(self._pieces) and (first := self._starts[index]) < stop:
            yield self._pieces[index][max(0, start - first) : stop - first]
            index += 1

    def view(self, start: int, stop: int) -> Samples:
        parts = list(self._stored(start, stop))
        return to_native(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def release(self, position: int) -> None:
        if position - self._forgotten >= FORGET_SAMPLES:
            # Reach back, since an event may have recalled samples that were forgotten before.
            for part in self._stored(max(0, self._forgotten - 2 * FORGET_SAMPLES), position):
                self._file.forget(part)
            self._forgotten = position


def _tuned(captures: list[Capture], center_freq: float) -> Iterator[Capture]:
    """Correct the first frequency. A later retune is still the file's to tell."""
    stated = captures[0].mark.center_freq
    for capture in captures:
        if capture.mark.center_freq == stated:
            capture = replace(capture, mark=replace(capture.mark, center_freq=center_freq))
        yield capture
