"""The source that every file format becomes."""

import logging
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from threading import Event

import numpy as np

from rxpipe.blocks.clock import is_date
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.samples import Samples, SampleType, is_native, to_native
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Items, Mark, Source
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.rounding import rounding_limit, without_rounding_errors
from rxpipe.blocks.sources.type_check import PROBE_SAMPLES, check_type
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

RATE_TOLERANCE = 1e-4
"""A rate that is off by a few times this moves the cycle frequencies out of reach."""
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

    meta_path: Path | None = None
    """Where SigMF annotations belong, if anywhere."""
    carrier: float | None = None
    """Of the signal, where a file of real samples tells it."""
    mask: int | None = None
    """The bits of each stored number that are its own."""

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
        if hints.rate and rate and abs(rate / hints.rate - 1) > RATE_TOLERANCE:
            stated = si(rate, "S/s", 7)
            log.warning("%s states %s in its %s, but --rate wins", self.name, stated, origin)
        rate = hints.rate or rate
        if rate is None:
            raise InputError(
                f"the sample rate of {self.name} is unknown: give it, like --rate 998.4M"
            )
        if not RATES[0] <= rate <= RATES[1]:
            raise InputError(f"{self.name} states an impossible sample rate, {rate:g}: give --rate")
        self.rate = float(rate)
        self.captures = [
            each
            if is_date(each.mark.time_ns)
            else replace(each, mark=replace(each.mark, time_ns=None))
            for each in captures
            if each.position < self.length
        ]
        self.mirrored = hints.swap_iq
        if hints.center_freq is not None:
            self.captures = list(_tuned(self.captures, hints.center_freq))
        tunings = [c.mark.center_freq for c in self.captures if c.mark.center_freq is not None]
        self.center_freq = tunings[0] if tunings else None
        inferred = {"type": not hints.sample_type, "rate": not hints.rate}
        inferred["frequency"] = hints.center_freq is None and self.center_freq is not None
        told = ", ".join(name for name, used in inferred.items() if used)
        self._origin = f" ({told} from its {origin})" if told else ""
        self._forgotten = 0
        middle = max(0, self.length - PROBE_SAMPLES) // 2
        probe = np.concatenate(list(self._parts(middle, middle + PROBE_SAMPLES)))
        check_type(self.name, self.sample_type, probe)

    def describe(self) -> str:
        return super().describe() + self._origin

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        yield from items_of(self.captures, self.length, chunk_samples)
        if (growth := self._file.growth) > 0:
            log.warning(
                "%s grew by %s meanwhile, which was not read", self.name, si(growth, "B", 3)
            )

    @property
    def computes_views(self) -> bool:  # type: ignore[override]
        return len(self._pieces) > 1 or self.mask is not None or not is_native(self._pieces[0])

    def verify(self) -> None:
        if self._file.growth < 0:
            raise SourceError(f"{self.name} shrank while it was being read")

    def _parts(self, start: int, stop: int) -> Iterator[Samples]:
        index = bisect_right(self._starts, start) - 1
        while index < len(self._pieces) and (first := self._starts[index]) < stop:
            yield self._pieces[index][max(0, start - first) : stop - first]
            index += 1

    @cached_property
    def _rounding_limit(self) -> float:
        return rounding_limit(self.name, self._pieces, self.rate, self._file.forget)

    def view(self, start: int, stop: int) -> Samples:
        parts = list(self._parts(start, stop))
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts or [self._pieces[0][:0]])
        samples = to_native(joined if self.mask is None else joined & self.mask)
        return without_rounding_errors(samples, self._rounding_limit)

    def release(self, position: int) -> None:
        if position - self._forgotten >= FORGET_SAMPLES:
            # Reach back, since an event may have recalled samples that were forgotten before.
            for part in self._parts(max(0, self._forgotten - 2 * FORGET_SAMPLES), position):
                self._file.forget(part)
            self._forgotten = position


def items_of(captures: list[Capture], length: int, chunk_samples: int) -> Items:
    ends = [capture.position for capture in captures[1:]] + [length]
    for capture, end in zip(captures, ends, strict=True):
        if capture.gap:
            yield capture.gap
        yield capture.mark
        for start in range(capture.position, end, chunk_samples):
            yield Arrived(min(chunk_samples, end - start))


def _tuned(captures: list[Capture], center_freq: float) -> Iterator[Capture]:
    """Correct the first frequency. A later retune is still the file's to tell."""
    stated = next((c.mark.center_freq for c in captures if c.mark.center_freq is not None), None)
    for capture in captures:
        if capture.mark.center_freq == stated or not capture.position:
            capture = replace(capture, mark=replace(capture.mark, center_freq=center_freq))
        yield capture
