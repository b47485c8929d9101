"""Frames that overlap: rebuild one from its own impulse response, take it out, and look again.

That is done only where something is left unexplained, and the work is bounded by the length of what
overlaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.assemble.duplicates import (
    is_explained_by,
    precedes,
    supersedes,
    without_duplicates,
)
from rxpipe.blocks.decode.rebuild import rebuild
from rxpipe.blocks.decode.unexplained import (
    DROWNED,
    TOUCH_SECONDS,
    is_like_it,
    overlap,
    with_collisions_noted,
)
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.samples import Complexes, Samples, to_complex

WORK_SECONDS, WORK_SHARE = 0.3e-3, 0.25
"""No new look starts once the samples that were rebuilt or searched last so long, plus this share
of the place. That gives two or three looks to a few ranging frames on top of each other."""
SHORTEST_SECONDS = 20e-6
"""No frame is shorter."""
MOST_SECONDS = 6e-3
"""A longer frame is not taken out."""


class TakenOut(NamedTuple):
    frame: DecodedFrame
    start: int
    samples: Complexes


class Stream(NamedTuple):
    """What a separation needs of the decoder."""

    rate: float
    read: Callable[[int, int], tuple[Samples, int]]
    """The samples of a range, as far as there are any, and the position of the first."""
    receive: Callable[[range, list[TakenOut], list[DecodedFrame]], list[DecodedFrame]]
    """The frames whose SYNC reaches into a range, without those taken out and those known."""


@np.errstate(all="ignore")
def without(taken: list[TakenOut], samples: Samples, start: int) -> Complexes:
    """What is left of the samples that begin at position `start`."""
    residual = to_complex(samples)
    if samples.dtype.kind == "f":
        residual[~np.isfinite(residual)] = 0
    for each in taken:
        low = max(start, each.start)
        high = min(start + len(residual), each.start + len(each.samples))
        if low < high:
            residual[low - start : high - start] -= each.samples[
                low - each.start : high - each.start
            ]
    return residual


def with_neighbours(frames: list[DecodedFrame], end: int, stream: Stream) -> list[DecodedFrame]:
    """Search where a frame's power goes on beside it, at most up to the place's `end`.

    The screen may take a train of frames for one, or a SYNC that a loss has cut in two. Finding the
    rest needs nothing taken out.
    """
    found, rate = frames.copy(), stream.rate
    shortest = round(SHORTEST_SECONDS * rate)
    for frame, stop in zip(frames, [*(each.start for each in frames[1:]), end], strict=True):
        is_first = not any(each.start < frame.start < each.end + shortest for each in frames)
        if is_first and frame.sfd != NONE and is_like_it(frame, frame.rest_before):
            latest = stream.receive(range(frame.start - shortest, frame.start), [], found)
            found += [each for each in latest if precedes(each, frame, rate)]
        if frame.whole and stop - frame.end > shortest and is_like_it(frame, frame.rest_after):
            latest = stream.receive(range(frame.end, stop), [], found)
            found += [each for each in latest if each.sfd != NONE and each.sync_end > frame.end]
    return without_duplicates(found, rate) if len(found) > len(frames) else frames


def _is_sure(frame: DecodedFrame) -> bool:
    """Whether all of it can be rebuilt."""
    return frame.fcs_size > 0 or (frame.sts_packet == 3 and not frame.code_mismatch)


def _is_final(frame: DecodedFrame) -> bool:
    """Whether receiving it again without its neighbours would gain nothing."""
    is_read = frame.fcs_size > 0 and frame.sts_packet != NONE
    return is_read and frame.rest_in_sync < DROWNED * frame.signal


def separate(first_look: list[DecodedFrame], stream: Stream) -> list[DecodedFrame]:
    """All the frames of a place, given those that lie on top."""
    separation = _Separation(first_look, stream)
    length = max(frame.end for frame in first_look) - first_look[0].start
    work_left = WORK_SECONDS * stream.rate + WORK_SHARE * length
    while work_left > 0 and (frame := separation.next_unexplained()):
        work_left -= separation.look_at(frame)
    return sorted(separation.frames, key=lambda frame: frame.start)


class _Separation:
    def __init__(self, first_look: list[DecodedFrame], stream: Stream) -> None:
        self._stream, self._rate = stream, stream.rate
        self._present = first_look
        self._taken: list[TakenOut] = []
        self._searched: list[DecodedFrame] = []  # Those that have been looked under.

    @property
    def frames(self) -> list[DecodedFrame]:
        return self._present + [each.frame for each in self._taken]

    def next_unexplained(self) -> DecodedFrame | None:
        """The strongest goes first, since it hides the most."""
        by_strength = sorted(self.frames, key=lambda frame: -frame.signal)
        return next(filter(self._needs_a_look, by_strength), None)

    def _needs_a_look(self, frame: DecodedFrame) -> bool:
        if (_is_final(frame) and not frame.has_collision) or not self._can_be_taken_out(frame):
            return False
        was_searched = any(is_explained_by(frame, each, self._rate) for each in self._searched)
        return self._deserves_retry(frame) or (frame.has_collision and not was_searched)

    def _deserves_retry(self, frame: DecodedFrame) -> bool:
        return self._is_present(frame) and not _is_final(frame) and bool(self._removable(frame))

    def _is_present(self, frame: DecodedFrame) -> bool:
        return any(frame is each for each in self._present)

    def _can_be_taken_out(self, frame: DecodedFrame) -> bool:
        """Clipping leaves power unexplained too, and cannot be undone."""
        around = frame, *self._beside(frame, self._present)
        return not any(
            each.clipped or each.end - each.start > MOST_SECONDS * self._rate for each in around
        )

    def _beside(self, frame: DecodedFrame, frames: list[DecodedFrame]) -> list[DecodedFrame]:
        return [each for each in frames if each is not frame and overlap(frame, each, self._rate)]

    def _removable(self, frame: DecodedFrame) -> list[DecodedFrame]:
        """Its neighbours that are known, but for weaker ones that will gain if it goes first."""
        return [
            each
            for each in self._beside(frame, self._present)
            if _is_sure(each)
            and (_is_final(each) or each.signal > frame.signal or not _is_sure(frame))
        ]

    def look_at(self, frame: DecodedFrame) -> int:
        """Take out what is known around a frame, and receive again. Returns the work, in samples.

        A frame that deserves a second try stays in. One that did not decode is taken out only if
        nothing else can go, as far as it is known, and only for this look.
        """
        fresh, for_now = self._removable(frame), []
        if not self._deserves_retry(frame):
            self._searched.append(frame)
            if not _is_sure(frame):
                for_now.append(self._rebuilt(frame))
            elif self._is_present(frame):
                fresh.append(frame)
        for each in sorted(fresh, key=lambda each: -each.signal):
            self._taken.append(self._rebuilt(each))
        self._present = [each for each in self._present if not any(each is f for f in fresh)]
        unfinished = [each for each in self._present if not _is_final(each)]
        freed = [each for gone in fresh for each in self._beside(gone, unfinished)]
        span = range(
            min(each.start for each in (frame, *freed)),
            max([frame.end, *(each.sync_end for each in freed)]),
        )
        self._receive(span, self._taken + for_now)
        rebuilt = fresh + [each.frame for each in for_now]
        return len(span) + sum(each.end - each.start for each in rebuilt)

    @np.errstate(all="ignore")
    def _rebuilt(self, frame: DecodedFrame) -> TakenOut:
        echoes = round(TOUCH_SECONDS * self._rate)
        samples, start = self._stream.read(frame.start - echoes, frame.end + echoes)
        return TakenOut(
            frame, start, rebuild(frame, without(self._taken, samples, start), start, self._rate)
        )

    def _receive(self, span: range, taken: list[TakenOut]) -> None:
        """Add what is new, in place of the earlier receptions that it improves on."""
        rate, final = self._rate, list(filter(_is_final, self._present))
        known = final + [each.frame for each in taken]
        # What is left of a frame that was taken out may pass for a SYNC, but seldom has an SFD.
        latest = [
            frame
            for frame in self._stream.receive(span, taken, known)
            if frame.sfd != NONE and not any(is_explained_by(frame, each, rate) for each in known)
        ]
        for frame in with_collisions_noted(latest, final, rate):
            earlier = [each for each in self._present if supersedes(frame, each, rate)]
            if frame.fcs_size or not any(each.fcs_size for each in earlier):
                rest = [each for each in self._present if not any(each is e for e in earlier)]
                self._present = [*rest, frame]
