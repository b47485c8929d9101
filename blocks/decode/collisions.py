"""Frames that overlap: rebuild one from its own impulse response, take it out, and look again.

That is done only where something is left unexplained, and the work is bounded by the length of what
overlaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.assemble.duplicates import (
    NEAR_FRAME_SECONDS,
    is_explained_by,
    precedes,
    supersedes,
    without_duplicates,
)
from rxpipe.blocks.decode.rebuild import rebuild
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.phy.preambles import SYNC_LENGTHS
from rxpipe.blocks.samples import Complexes, Samples, to_complex

TOUCH_SECONDS = 0.5e-6
"""Frames that share less than half a symbol do not disturb each other."""
BESIDE_SECONDS = 3e-6
"""The power beside a frame was measured within this."""
NOISE_SLACK, OWN_SLACK, OTHERS_SLACK = 1.35, 0.006, 1.25
"""Power is unexplained above so much of the noise, plus so much of the frame's own, which its
impulse response does not fit, plus so much of its known neighbours', whose fields differ."""
LOUDEST_HIDDEN = 3.0
"""A frame with more than this multiple of another's power would have been found, so that much is
interference."""
SIGNAL_ERROR = 0.03
"""A SYNC's own power may be overestimated by this share, which makes the rest seem smaller."""
DROWNED = 3.0
"""Under this multiple of its own power, a frame may decode and yet show a false first path."""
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


def with_collisions_noted(
    received: list[DecodedFrame], others: list[DecodedFrame], rate: float
) -> list[DecodedFrame]:
    """Mark each frame that hides something, and keep of a hidden one what is known to be its own.

    The `others` lay in the same samples.
    """
    everyone, kept = received + others, []
    noise = min((_least_rest(each) for each in everyone if each.rest_in_sync), default=0.0)
    for frame in received:
        hides_unread = any(_hides(frame, other, rate) and not other.fcs_size for other in everyone)
        has_excess = _has_unexplained_power(frame, everyone, noise, rate)
        if has_excess or (hides_unread and not frame.code_mismatch):
            frame = frame._replace(has_collision=True)
        above = [other.start for other in everyone if _hides(other, frame, rate)]
        hidden_from = min(above, default=frame.end)
        if _may_begin_earlier(frame, everyone, rate):
            frame = frame._replace(sync_symbols=NONE)
        if frame.fcs_size and frame.sts_packet in (0, 2) and _end_is_hidden(frame, everyone, rate):
            kept.append(frame._replace(sts_packet=NONE))
        elif frame.fcs_size or hidden_from >= frame.end:
            kept.append(frame)
        elif hidden_from >= frame.sync_end:
            kept.append(frame._replace(sts_packet=NONE, sts_chips=0, header_mode=NONE))
    return kept


def _may_begin_earlier(frame: DecodedFrame, frames: list[DecodedFrame], rate: float) -> bool:
    """Whether the power just before it is not the noise's. Samples may have been lost there.

    Another frame explains that, and then only a standard length is believed.
    """
    noise, beside = min(frame.rest_in_sync, frame.rest_after), BESIDE_SECONDS * rate
    if noise / NOISE_SLACK**2 <= frame.rest_before <= NOISE_SLACK * noise + frame.signal / 4:
        return False
    is_explained = any(each.start < frame.start < each.end + beside for each in frames)
    return not (is_explained and frame.sync_symbols in SYNC_LENGTHS)


def _end_is_hidden(frame: DecodedFrame, frames: list[DecodedFrame], rate: float) -> bool:
    """Under a stronger frame, an STS may be seen after a payload where there is none, or missed."""
    payload_end = frame.end - frame.sts_chips * frame.chip_samples
    return any(
        other.signal > DROWNED * frame.signal
        and other.start + TOUCH_SECONDS * rate < frame.end
        and other.end > payload_end
        for other in frames
    )


def _overlap(a: DecodedFrame, b: DecodedFrame, rate: float) -> bool:
    """A frame whose end was not seen may go on a little."""
    ends = (each.end + NEAR_FRAME_SECONDS * rate * (not each.whole) for each in (a, b))
    return min(ends) - max(a.start, b.start) > TOUCH_SECONDS * rate


def _hides(strong: DecodedFrame, weak: DecodedFrame, rate: float) -> bool:
    return weak.signal < strong.signal and strong.end > weak.start and _overlap(strong, weak, rate)


def _least_rest(frame: DecodedFrame) -> float:
    """The best that a frame knows of the noise."""
    in_sync = frame.rest_in_sync + SIGNAL_ERROR * frame.signal
    return min(frame.rest_before, in_sync, frame.rest_after)


def is_alone(frame: DecodedFrame) -> bool:
    """A quick answer for a place's only frame, which is the usual case."""
    least, _, most = sorted((frame.rest_before, frame.rest_in_sync, frame.rest_after))
    return most <= NOISE_SLACK * least + OWN_SLACK * frame.signal and not frame.has_collision


def _has_unexplained_power(
    frame: DecodedFrame, frames: list[DecodedFrame], noise: float, rate: float
) -> bool:
    """A frame whose end was not seen may itself go on, so what follows it does not count."""
    beside, allowed = BESIDE_SECONDS * rate, NOISE_SLACK * noise + OWN_SLACK * frame.signal
    others = [each for each in frames if each is not frame]

    def known_power(start: float, stop: float) -> float:
        shared = (each.signal * (min(stop, each.end) - max(start, each.start)) for each in others)
        return sum(max(0.0, energy) for energy in shared) / (stop - start + 1)

    def nearby_power(start: float, stop: float) -> float:
        return sum(each.signal for each in others if each.start < stop and start < each.end)

    rests = (
        (frame.rest_before, nearby_power(frame.start - beside, frame.start)),
        (frame.rest_in_sync, known_power(frame.start, frame.sync_end)),
        (frame.rest_after * frame.whole, nearby_power(frame.end, frame.end + beside)),
    )
    excess = max(rest - allowed - OTHERS_SLACK * known for rest, known in rests)
    return 0 < excess < LOUDEST_HIDDEN * frame.signal


def with_neighbours(frames: list[DecodedFrame], end: int, stream: Stream) -> list[DecodedFrame]:
    """Search where a frame's power goes on beside it, at most up to the place's `end`.

    The screen may take a train of frames for one, or a SYNC that a loss has cut in two. Finding the
    rest needs nothing taken out.
    """
    found, rate = frames.copy(), stream.rate
    shortest = round(SHORTEST_SECONDS * rate)
    for frame, stop in zip(frames, [*(each.start for each in frames[1:]), end], strict=True):
        is_first = not any(each.start < frame.start < each.end + shortest for each in frames)
        if is_first and frame.sfd != NONE and _is_like_it(frame, frame.rest_before):
            latest = stream.receive(range(frame.start - shortest, frame.start), [], found)
            found += [each for each in latest if precedes(each, frame, rate)]
        if frame.whole and stop - frame.end > shortest and _is_like_it(frame, frame.rest_after):
            latest = stream.receive(range(frame.end, stop), [], found)
            found += [each for each in latest if each.sfd != NONE and each.sync_end > frame.end]
    return without_duplicates(found, rate) if len(found) > len(frames) else frames


def _is_like_it(frame: DecodedFrame, rest: float) -> bool:
    excess = rest - NOISE_SLACK * _least_rest(frame)
    return frame.signal / LOUDEST_HIDDEN < excess < frame.signal * LOUDEST_HIDDEN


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
        return [each for each in frames if each is not frame and _overlap(frame, each, self._rate)]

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
