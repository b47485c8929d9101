"""Giving the compiled receiver its samples and its candidates."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rxpipe.blocks.decode.description import frame_of, signal_of
from rxpipe.blocks.decode.excision import GLANCE_SAMPLES
from rxpipe.blocks.decode.receiver import new_receiver, receive
from rxpipe.blocks.decode.records import PLACE, Received
from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.detectors.preamble_search import carrier_of
from rxpipe.blocks.detectors.records import WINDOW, joined
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.pool import shared_pool
from rxpipe.blocks.messages import Frame, Signal
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW, slice_offset
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, Records, Samples
from rxpipe.blocks.sources.base import Source

VIEW_SECONDS, VIEW_GROWTH = 45e-6, 6
"""A job first takes this much on either side of its hits, since a source may have to compute it."""
SCAN_SECONDS = (200e-6, 70e-6)
"""Before and after hits that brought no frame. A weak frame's first hit may lie after its SYNC."""
LOUD, NOISE_CREST, CLIP_SECONDS = 0.05, 10, 4e-6
"""A frame is checked for clipping only if its peaks may have this share of full scale's power."""
_CRESTS = [CHIP_RATE / 1e6 / family.prf_mhz for family in FAMILIES]


class NotArrivedError(Exception):
    """A frame goes on past what has come. The argument is the position that is needed."""


class GoneError(Exception):
    """A live source has overwritten the samples."""


class Wanted(NamedTuple):
    decode: bool = True
    cir: bool = False


class Place(Struct, frozen=True, gc=False):
    """A stretch of an event, in the source's positions."""

    hits: Records
    start: int
    end: int
    known: range
    """The unbroken samples that may be read."""
    ended: bool
    """Whether the stream breaks or ends with those, or more will come."""
    mirrored: bool = False
    tuned_freq: float | None = None
    """Where the samples are centred, if that is not where the source began."""


class Found(Struct, frozen=True, gc=False):
    received: Received
    signal: Signal
    frame: Frame | None
    clipped: bool
    psdu: bytes
    taps: Complexes
    """With the bytes, they rebuild the frame. Both are kept, whatever is reported."""


Findings = tuple[list[Found], Records]
"""A place's frames in order, and the hits that none of them explains."""


def view_of(source: Source, known: range, start: int, stop: int) -> tuple[Samples, int, int]:
    """As much of a range as is known, and where that starts and stops."""
    start, stop = max(start, known.start), min(stop, known.stop)
    if not source.holds(start):
        raise GoneError
    return source.view(start, stop), start, stop


def _with_statistic(found: Found, windows: Records) -> Found:
    """The detector may have spared a frame's windows, since another frame explained them."""
    own, starts = found.received, windows["start"]
    best = windows["statistic"][(own.start <= starts) & (starts < own.end)].max(
        initial=own.statistic
    )
    return replace(found, received=own._replace(statistic=float(best)))


def _peak_power(found: Received) -> float:
    snr = found.snr if found.snr > 0 else 0.0
    return found.power * (snr * _CRESTS[found.family] + NOISE_CREST) / (1 + snr)


class FrameFinder:
    def __init__(self, source: Source, detector: Detector, wanted: Wanted) -> None:
        self._source, self._wanted = source, wanted
        setup = source.rate, detector.geometry.window_samples
        self._new_receiver = partial(new_receiver, *setup)
        self._receivers = shared_pool(new_receiver, *setup)
        self._margin = max(round(VIEW_SECONDS * source.rate), GLANCE_SAMPLES // 2)
        self._same_law = detector.law is laws.LOG10_P
        self.scanner = (
            detector
            if isinstance(detector, Auto)
            else Auto(Spec(source.rate, center_freq=source.center_freq))
        )

    def find_all(self, places: list[Place]) -> list[Findings | None]:
        """From the candidates in their hits. Places that can share a view take one compiled call.

        One is None if that view was not enough, and needs `find`.
        """
        if self._source.computes_views:
            return [None] * len(places)
        groups = groupby(places, self._turns)
        return [found for _, group in groups for found in self._find_together(list(group))]

    def _turns(self, place: Place) -> tuple[float, float]:
        """The turns of a ring in which its view begins and ends. A view across two is a copy."""
        turn = self._source.capacity
        return (place.start - self._margin) // turn, (place.end + self._margin) // turn

    def _find_together(self, places: list[Place]) -> list[Findings | None]:
        first, last = places[0], places[-1]
        known = range(first.known.start, last.known.stop)
        try:
            view = view_of(self._source, known, first.start - self._margin, last.end + self._margin)
            rows = self._receive(places, view, None)
        except GoneError:
            rows = []
        found = [None if needs_before or needs else own for own, needs_before, needs in rows]
        return found + [None] * (len(places) - len(rows))

    def find(self, place: Place, candidates: Records | None = None) -> Findings:
        """From these windows' candidates, or else the hits', with as many samples as that takes."""
        before = after = self._margin * (1 if self._source.computes_views else VIEW_GROWTH**2)
        while True:
            view = view_of(self._source, place.known, place.start - before, place.end + after)
            ((found, needs_before, needs),) = self._receive([place], view, candidates)
            if needs > place.known.stop and not place.ended:
                raise NotArrivedError(needs)
            if not (needs_before or needs):
                return found
            before *= VIEW_GROWTH if needs_before else 1
            after = max(after * VIEW_GROWTH, needs - place.end + self._margin) if needs else after

    def find_in(self, place: Place, samples: Samples, start: int) -> list[Found]:
        """In samples that stand in for the source's from `start` on, by a thorough search."""
        windows, stop = self.scanner.candidates(samples, everywhere=True), start + len(samples)
        windows["start"] += start
        own = replace(place, known=range(start, place.known.stop))
        (((frames, _), _, needs),) = self._receive([own], (samples, start, stop), windows)
        if needs:
            raise NotArrivedError(needs)
        return [_with_statistic(each, windows) for each in frames] if self._same_law else frames

    def _receive(
        self, places: list[Place], view: tuple[Samples, int, int], candidates: Records | None
    ) -> list[tuple[Findings, int, int]]:
        (samples, start, stop), rows, count = view, [], 0
        for place in places:
            own, known = (count, count := count + len(place.hits)), place.known
            theirs = own if candidates is None else (0, len(candidates))
            given = place.start, known.start, known.stop, place.ended, *own, *theirs
            rows.append((*self._tuning(place), *given, 0, 0, 0, 0, 0))
        table, hits = np.array(rows, PLACE), joined([place.hits for place in places])
        windows = hits if candidates is None else candidates
        x, receiver = raw(samples), self._receivers.take(self._new_receiver)
        done, used = receive(receiver, x, x.unit_power, start, stop, table, hits, windows)
        if not self._source.holds(start):
            raise GoneError
        results, (decode, cir), rate = [], self._wanted, self._source.rate
        loud = LOUD * self._source.scale**2
        # Taken out all at once, since NumPy's cost is for each call.
        received, responses = receiver.frames[:used].tolist(), receiver.responses[:used].copy()
        for place, row in zip(places, table[:done].tolist(), strict=False):
            *_, first_hit, _, _, _, first, count, left, needs_before, needs = row
            frames = []
            for found in map(Received._make, received[first : first + count]):
                taps, slot, length = responses[found.slot], found.slot, found.length
                psdu = receiver.psdus[slot, :length].tobytes() if length else b""
                frame = frame_of(found, psdu * decode, taps if cir else None, rate, place.mirrored)
                signal = signal_of(found, place.mirrored)
                clipped = _peak_power(found) > loud and self._is_clipped(found, start)
                frames.append(Found(found, signal, frame, clipped, psdu, taps))
            results.append(((frames, hits[first_hit : first_hit + left]), needs_before, needs))
        self._receivers.give_back(receiver)
        return results

    def _tuning(self, place: Place) -> tuple[float, float]:
        """How far the samples lie from their channel's centre, and its carrier."""
        tuned, sign = place.tuned_freq or self._source.center_freq, -1 if place.mirrored else 1
        offset = slice_offset(tuned) if self._source.rate < SLICE_BELOW else 0.0
        return sign * offset, sign * carrier_of(tuned and tuned - offset)

    def _is_clipped(self, found: Received, held_from: int) -> bool:
        """By a few symbols from each end of its SYNC, and a few at RMARKER."""
        source, first = self._source, max(found.start, held_from)
        size = round(CLIP_SECONDS * source.rate)
        ends = first + 2 * size, found.sync_end, found.preamble_end + size
        return any(source.is_clipped(max(first, end - size), min(end, found.end)) for end in ends)

    def rehearse(self) -> None:
        """Load or compile the kernel."""
        nothing, x = np.empty(0, WINDOW), raw(np.zeros((1, 2), np.int16))
        receiver = self._receivers.take(self._new_receiver)
        receive(receiver, x, 1.0, 0, 0, np.empty(0, PLACE), nothing, nothing)
        self._receivers.give_back(receiver)

    def scan(self, place: Place) -> Records:
        """The default detector's candidates around the hits, which may be another detector's."""
        before, after = (round(seconds * self._source.rate) for seconds in SCAN_SECONDS)
        samples, start, _ = view_of(
            self._source, place.known, place.start - before, place.end + after
        )
        windows = self.scanner.candidates(samples)
        windows["start"] += start
        return windows
