"""Frames that overlap: rebuild the stronger from its own impulse response, take it out, look again.

A frame that did not decode is put back once another has been taken out, for a second try.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.assemble.duplicates import NEAR_FRAME_SECONDS, is_explained_by, supersedes
from rxpipe.blocks.decode.rebuild import rebuild
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.samples import Complexes, Samples, from_complex, to_complex

MOST_LOOKS, MOST_PUT_BACK = 4, 2
"""These bound the work: how often what is left is searched, and how many frames get a second
try."""
MOST_SECONDS = 6e-3
"""With more samples than this, frames are left as they were first received."""


class _TakenOut(NamedTuple):
    frame: DecodedFrame
    part: slice
    samples: Complexes


def without_hidden(frames: list[DecodedFrame], rate: float) -> list[DecodedFrame]:
    """Until the stronger of two is taken out, keep of the weaker what is known to be its own."""
    margin, kept = NEAR_FRAME_SECONDS * rate, []

    def hides(strong: DecodedFrame, weak: DecodedFrame) -> bool:
        end = weak.end if weak.whole else weak.end + margin
        return weak.signal < strong.signal and weak.start < strong.end and strong.start < end

    for frame in frames:
        if any(hides(frame, other) for other in frames):
            frame = frame._replace(has_collision=not frame.code_mismatch)
        hidden_from = min((each.start for each in frames if hides(each, frame)), default=frame.end)
        if frame.fcs_size or hidden_from >= frame.end:
            kept.append(frame)
        elif hidden_from >= frame.sync_end:
            kept.append(frame._replace(sts_packet=NONE, sts_chips=0, header_mode=NONE))
    return kept


def is_worth_separating(frames: list[DecodedFrame]) -> bool:
    """Clipping leaves power unexplained too, and no frame can be taken out of clipped samples."""
    has_collision = False
    for frame in frames:
        if frame.clipped:
            return False
        has_collision |= frame.has_collision
    return has_collision


@np.errstate(all="ignore")
def separate(
    first_look: list[DecodedFrame],
    samples: Samples,
    start: int,
    rate: float,
    receive_in: Callable[[Samples], list[DecodedFrame]],
) -> list[DecodedFrame]:
    """All the frames in the samples from position `start` on, given those that lie on top."""
    if len(samples) > MOST_SECONDS * rate:
        return first_look
    residual, latest = to_complex(samples), first_look
    if samples.dtype.kind == "f":
        residual[~np.isfinite(residual)] = 0
    if not all(map(_is_sure, _uppermost(first_look))):
        latest = receive_in(from_complex(residual))
    taken: list[_TakenOut] = []
    put_back: list[DecodedFrame] = []
    for looks_left in reversed(range(MOST_LOOKS + 1)):
        fresh = _uppermost([frame for frame in latest if _is_new(frame, taken, rate)])
        may_retry = fresh and looks_left and len(put_back) < MOST_PUT_BACK
        failed = [each for each in taken if may_retry and not _is_sure(each.frame)]
        is_all = (
            taken and not failed and len(fresh) == len(latest) and not is_worth_separating(fresh)
        )
        if is_all or not (fresh and looks_left):
            break
        taken = [each for each in taken if not any(each is other for other in failed)]
        for frame in fresh:
            taken.append(_TakenOut(frame, *rebuild(frame, residual, start, rate)))
            residual[taken[-1].part] -= taken[-1].samples
        for frame, part, its_samples in failed:
            residual[part] += its_samples
            put_back.append(frame)
        latest = receive_in(from_complex(residual))
    frames = [each.frame for each in taken] + fresh
    for frame in (*reversed(put_back), *first_look):
        if not any(supersedes(later, frame, rate) for later in frames):
            frames.append(frame)
    return sorted(frames, key=lambda frame: frame.start)


def _is_sure(frame: DecodedFrame) -> bool:
    return frame.fcs_size > 0 or (frame.sts_packet == 3 and not frame.code_mismatch)


def _is_new(frame: DecodedFrame, taken: list[_TakenOut], rate: float) -> bool:
    """What is left of a frame that was taken out may pass for a SYNC, but seldom has an SFD."""
    is_left = any(is_explained_by(frame, each.frame, rate) for each in taken)
    return not (is_left or (taken and frame.sfd == NONE))


def _uppermost(frames: list[DecodedFrame]) -> list[DecodedFrame]:
    """Those that no stronger one overlaps."""
    return [
        frame
        for frame in frames
        if not any(other.signal > frame.signal and other.overlaps(frame) for other in frames)
    ]
