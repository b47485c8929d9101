"""From candidates to frames: giving the compiled receiver its samples, as many as it needs."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from msgspec import Struct

from rxpipe.blocks.assemble.duplicates import without_duplicates, without_images
from rxpipe.blocks.assemble.endless import is_endless
from rxpipe.blocks.decode import collisions, unexplained
from rxpipe.blocks.decode.collisions import TakenOut
from rxpipe.blocks.decode.receiver import MOST_FRAMES, FrameReceiver, new_frame_receiver, receive
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.detectors.auto.search import PROBES_EVERYWHERE, find_candidates
from rxpipe.blocks.detectors.preamble_search import carrier_of
from rxpipe.blocks.detectors.records import NO_CANDIDATES
from rxpipe.blocks.kernels.excision import GLANCE_SAMPLES
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.pool import shared_pool
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW, slice_offset
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Records, Samples, from_complex
from rxpipe.blocks.sources.base import Source

MARGIN_SECONDS, MARGIN_GROWTH = 70e-6, 6
"""The decoder takes this much on either side of a place. Where that is not enough, or where the
source need not compute its samples, it takes at least so many times as much, and twice
the place's length."""
FREE_GROWTH = 100
"""Where more samples cost nothing, a second try takes enough for the longest SYNC."""
SEARCH_SECONDS = (200e-6, 70e-6)
"""A search for candidates takes so much before and after. A frame's SYNC may precede its bursts."""
UNDER_SECONDS = (30e-6, 80e-6)
"""A search under a frame takes so much on either side, and what it finds may need so much more."""
MOST_KNOWN = MOST_FRAMES // 2
"""The frames that are known already must leave the receiver room for new ones."""
LOUD_SHARE, NOISE_CREST, CLIP_SECONDS = 0.05, 10, 4e-6
"""A frame is checked for clipping only if its peaks may have this share of full scale's power."""
_LENGTH, _NUMBERS = DecodedFrame._fields.index("length"), DecodedFrame._fields.index("psdu")
_CRESTS = [CHIP_RATE / 1e6 / family.prf_mhz for family in FAMILIES]


class MoreSamplesError(Exception):
    """A frame goes on beyond the samples at hand. It carries the positions that are needed."""

    def __init__(self, start: int, stop: int) -> None:
        self.start, self.stop = start, stop


class GoneError(Exception):
    """A live source has overwritten the samples."""


class Place(Struct, frozen=True, gc=False):
    """Where frames are looked for, in the source's positions, and how it was tuned there."""

    start: int
    end: int
    readable: range
    """The unbroken samples around it that have come."""
    has_ended: bool
    """Whether the stream breaks or ends with those. Otherwise more will come."""
    mirrored: bool = False
    tuned_freq: float | None = None
    """Where the samples are centred, if that is not where the source began."""
    is_continued: bool = False
    goes_on: bool = False
    """Whether other places adjoin it, before and after. What lies there is theirs to explain."""


@lru_cache(64)
def _tuning(tuned_freq: float | None, rate: float, mirrored: bool) -> tuple[float, float]:
    """How far the samples lie from their channel's centre, and its carrier."""
    offset = slice_offset(tuned_freq) if rate < SLICE_BELOW else 0.0
    sign = -1.0 if mirrored else 1.0
    return sign * offset, sign * carrier_of(tuned_freq and tuned_freq - offset)


class FrameDecoder:
    """Its results depend on the samples alone, and not on how many of them had come."""

    def __init__(self, source: Source) -> None:
        self._source, self._rate = source, source.rate
        self._new_receiver = partial(new_frame_receiver, source.rate)
        self._receivers = shared_pool(new_frame_receiver, source.rate)
        self._margin = max(round(MARGIN_SECONDS * source.rate), GLANCE_SAMPLES // 2)

    def decode(
        self, place: Place, candidates: Records, separates: bool = True
    ) -> list[DecodedFrame]:
        """The frames in order. If it `separates`, one that hides another is taken out first.

        Raises MoreSamplesError if a frame goes on beyond what has come.
        """
        if not candidates.size:
            return []
        spare = MARGIN_GROWTH * self._margin + 2 * (place.end - place.start)
        spare = 0 if self._source.computes_views else spare
        around = range(place.start - spare, place.end + spare)
        first_look = partial(self._receive, place, candidates=candidates)
        frames = self._with_enough_samples(place, around, first_look, may_be_short=True)
        if not frames or (frames[0] is frames[-1] and unexplained.is_alone(frames[0])):
            return frames
        if any(is_endless(frame, self._rate) for frame in frames):
            return frames
        if place.is_continued:
            frames[0] = frames[0]._replace(rest_before=frames[0].rest_in_sync)
        if place.goes_on:
            frames[-1] = frames[-1]._replace(rest_after=frames[-1].rest_in_sync)
        # A slice cannot resolve a frame's pulses, which taking it out needs.
        if not separates or self._rate < SLICE_BELOW:
            frames = unexplained.with_collisions_noted(frames, [], self._rate)
        else:
            read, receive_under = partial(self.read, place), partial(self._receive_under, place)
            stream = collisions.Stream(self._rate, read, receive_under)
            frames = collisions.with_neighbours(frames, place.end, stream)
            frames = unexplained.with_collisions_noted(frames, [], self._rate)
            frames = unexplained.with_ends_checked(collisions.separate(frames, stream), self._rate)
        return without_images(frames, self._rate)

    def _with_enough_samples(
        self,
        place: Place,
        around: range,
        work: Callable[[Samples, int], list[DecodedFrame]],
        may_be_short: bool = False,
    ) -> list[DecodedFrame]:
        """Give `work` samples and their position, and more of them until it needs no more."""
        before = after = self._margin
        is_free = may_be_short and not self._source.computes_views
        growth = FREE_GROWTH if is_free else MARGIN_GROWTH
        while True:
            first, stop = around.start - before, around.stop + after
            samples, start = self.read(place, first, stop, may_be_short)
            try:
                return work(samples, start)
            except MoreSamplesError as needed:
                if needed.stop > place.readable.stop and not place.has_ended:
                    raise
                if is_free or needed.start < start:
                    before *= growth
                if is_free or needed.stop > start + len(samples):
                    after = max(growth * after, needed.stop - around.stop + self._margin)

    def search(self, place: Place) -> Records:
        """The candidates around a place, by the default detector's screen and test."""
        before, after = (round(seconds * self._rate) for seconds in SEARCH_SECONDS)
        samples, start = self.read(place, place.start - before, place.end + after)
        return find_candidates(samples, start, self._rate, self._source.center_freq)

    def read(
        self, place: Place, start: int, stop: int, may_be_short: bool = False
    ) -> tuple[Samples, int]:
        """As much of a range as the stream holds unbroken, and the position of its first sample."""
        if stop > place.readable.stop and not (place.has_ended or may_be_short):
            raise MoreSamplesError(start, stop)
        start, stop = max(start, place.readable.start), min(stop, place.readable.stop)
        if not self._source.holds(start):
            raise GoneError
        return self._source.view(start, stop), start

    def warm_up(self) -> None:
        """Load or compile the kernel."""
        receiver, x = self._receivers.take(self._new_receiver), raw(np.zeros((1, 2), np.int16))
        receive(receiver, x, 1.0, (0, 0, 0, 0), False, (0.0, 1.0), NO_CANDIDATES, 0)
        self._receivers.give_back(receiver)

    def _receive_under(
        self, place: Place, span: range, taken: list[TakenOut], known: list[DecodedFrame]
    ) -> list[DecodedFrame]:
        """Search a span throughout, since the screen may see nothing in what is left."""
        beside, after = (round(seconds * self._rate) for seconds in UNDER_SECONDS)

        def receive_in(samples: Samples, start: int) -> list[DecodedFrame]:
            residual = from_complex(collisions.without(taken, samples, start))
            first = max(start, span.start - beside)
            searched = residual[first - start : span.stop + beside - start]
            center = self._source.center_freq
            candidates = find_candidates(searched, first, self._rate, center, PROBES_EVERYWHERE)
            return self._receive(place, residual, start, candidates, known)

        return self._with_enough_samples(place, range(span.start, span.stop + after), receive_in)

    def _receive(
        self,
        place: Place,
        samples: Samples,
        start: int,
        candidates: Records,
        known: Sequence[DecodedFrame] = (),
    ) -> list[DecodedFrame]:
        x, stop = raw(samples), start + samples.shape[0]
        receiver = self._receivers.take(self._new_receiver)
        first = self._tell_known(receiver, known, range(start, stop)) if known else 0
        positions = place.start, place.readable.start, start, stop
        tuning = _tuning(place.tuned_freq or self._source.center_freq, self._rate, place.mirrored)
        has_ended = place.has_ended and stop == place.readable.stop
        count, needed_start, needed_stop = receive(
            receiver, x, x.unit_power, positions, has_ended, tuning, candidates, first
        )
        frames = []
        for n, numbers in enumerate(receiver.frames[first:count].tolist(), first):
            psdu = receiver.psdus[n, : numbers[_LENGTH]].tobytes()
            taps = receiver.responses[n] * float(x.unit_power**-0.5)
            frames.append(DecodedFrame._make((*numbers, psdu, taps, False, False)))
        self._receivers.give_back(receiver)
        if not self._source.holds(start):
            raise GoneError
        if needed_start < start or needed_stop > stop:
            raise MoreSamplesError(needed_start, needed_stop)
        for n, each in enumerate(frames):
            if self._is_clipped(each, start):
                frames[n] = each._replace(clipped=True)
        return without_duplicates(frames, self._rate) if count > first + 1 else frames

    @staticmethod
    def _tell_known(receiver: FrameReceiver, known: Sequence[DecodedFrame], view: range) -> int:
        """So that their candidates are passed over. Returns how many it was told."""
        near = [each for each in known if each.end > view.start and each.start < view.stop]
        for n, each in enumerate(near[:MOST_KNOWN]):
            receiver.frames[n] = each[:_NUMBERS]
        return min(len(near), MOST_KNOWN)

    def _is_clipped(self, frame: DecodedFrame, held_from: int) -> bool:
        """It looks at a few symbols from each end of the SYNC, and at a few around RMARKER."""
        source, noise = self._source, frame.power - frame.signal
        peak = frame.signal * _CRESTS[frame.family] + noise * NOISE_CREST
        if peak < LOUD_SHARE * source.scale**2:
            return False
        first, size = max(frame.start, held_from), round(CLIP_SECONDS * self._rate)
        ends = first + 2 * size, frame.sync_end, frame.preamble_end + size
        return any(source.is_clipped(max(first, end - size), min(end, frame.end)) for end in ends)
