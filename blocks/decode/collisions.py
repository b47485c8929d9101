"""Frames that overlap: rebuild the stronger from its own impulse response, take it out, look again.

A frame that did not decode is put back once another has been taken out, for a second try.
"""

from collections.abc import Callable

import numpy as np

from rxpipe.blocks.decode.finder import (
    Findings,
    Found,
    FrameFinder,
    NotArrivedError,
    Place,
    view_of,
)
from rxpipe.blocks.decode.rebuild import rebuild
from rxpipe.blocks.decode.receiver import PIECES_SECONDS, is_same
from rxpipe.blocks.decode.records import NONE, Received
from rxpipe.blocks.detectors.records import joined
from rxpipe.blocks.samples import Complexes, Records, Samples, from_complex, to_complex
from rxpipe.blocks.sources.base import Source

MOST_LOOKS = 4
MOST_SECONDS = 6e-3
"""Of samples. A longer frame is left as it was first received."""
MARGIN_SECONDS = 70e-6
LEFT_SHARE = 0.005
"""Of a frame's power. A weaker one under it counts only if its FCS holds."""


def is_crowded(frames: list[Found]) -> bool:
    """Clipping leaves power unexplained too, and no frame can be taken out of clipped samples."""
    return any(each.received.crowded for each in frames) and not any(f.clipped for f in frames)


@np.errstate(all="ignore")
def separate(source: Source, finder: FrameFinder, place: Place, first: Findings) -> Findings:
    """All the frames of a place, given those that were found without taking any out."""
    margin, known = round(MARGIN_SECONDS * source.rate), place.known
    low = min(place.start, *(each.received.start for each in first[0])) - margin
    high = max(place.end, *(each.received.end for each in first[0])) + margin
    while high - low < MOST_SECONDS * source.rate:
        if high > known.stop and not place.ended:
            raise NotArrivedError(high)
        samples, start, stop = view_of(source, known, low, high)
        residual = to_complex(samples)
        if samples.dtype.kind == "f":
            residual[~np.isfinite(residual)] = 0

        def look(residual: Complexes = residual, start: int = start) -> list[Found]:
            return finder.find_in(place, from_complex(residual), start)

        try:
            frames = _take_out_in_turn(first[0], look, residual, start, source.rate)
        except NotArrivedError as error:  # A hidden frame goes on beyond the samples.
            high = max(error.args[0], stop) + margin
            continue
        return frames, joined([np.compress(_unexplained(first[1], frames, margin // 4), first[1])])
    return first


def _take_out_in_turn(
    first: list[Found],
    look: Callable[[], list[Found]],
    residual: Complexes,
    start: int,
    rate: float,
) -> list[Found]:
    slack, latest = PIECES_SECONDS * rate, first
    if not all(_is_sure(each.received) for each in _uppermost(first)):
        latest = look()
    taken: list[tuple[Found, slice, Complexes]] = []
    put_back: list[Found] = []
    for looks_left in reversed(range(MOST_LOOKS + 1)):
        fresh = _uppermost(
            [
                each
                for each in latest
                if not (taken and each.received.sfd == NONE)
                and not any(_is_left_of(each.received, old.received, slack) for old, *_ in taken)
            ]
        )
        failed = [each for each in taken if not _is_sure(each[0].received)]
        failed = failed if fresh and looks_left and len(put_back) < 2 else []
        done = bool(taken) and not failed and not is_crowded(fresh) and len(fresh) == len(latest)
        for each in fresh:
            own = (slice(0), residual[:0])
            if looks_left and not done:
                own = rebuild(each.received, each.psdu, each.taps, residual, start, rate)
            residual[own[0]] -= own[1]
            taken.append((each, *own))
        if done or not (fresh and looks_left):
            break
        for each, part, model in failed:
            residual[part] += model
            put_back.append(each)
        taken = [own for own in taken if not any(own[0] is each for each in put_back)]
        latest = look()
    frames = [each for each, *_ in taken]
    for each in (*reversed(put_back), *first):
        if not any(_may_be_same(each.received, old.received, slack) for old in frames):
            frames.append(each)
    return sorted(frames, key=lambda each: each.received.start)


def _is_sure(frame: Received) -> bool:
    return frame.fcs_size > 0 or (frame.sts_packet == 3 and not frame.misfit)


def _is_left_of(frame: Received, taken: Received, slack: float) -> bool:
    """What is left of a frame is a weak copy of it, which phase noise may put at any offset."""
    faint = frame.signal < LEFT_SHARE * taken.signal and not frame.fcs_size
    overlaps = frame.start < taken.end and taken.start < frame.preamble_end
    return is_same(frame, taken, slack) or (faint and overlaps)


def _may_be_same(a: Received, b: Received, slack: float) -> bool:
    """Unless `a` decoded, it may be a blend of two frames of its code, with any offset."""
    overlaps = a.code == b.code and max(a.start, b.start) < min(a.preamble_end, b.preamble_end)
    return is_same(a, b, slack) or (overlaps and not a.fcs_size)


def _uppermost(frames: list[Found]) -> list[Found]:
    """Those that no stronger one overlaps."""
    return [
        each
        for each in frames
        if not any(
            other.received.signal > each.received.signal
            and other.received.start < each.received.end
            and each.received.start < other.received.end
            for other in frames
        )
    ]


def _unexplained(hits: Records, frames: list[Found], margin: int) -> Samples:
    starts, ends = np.array([(each.received.start, each.received.end) for each in frames]).T
    near, reach = hits["start"][:, None], 2 * margin + hits["hit_reach"][:, None]
    return np.asarray(~((starts - reach < near) & (near < ends + reach)).any(axis=1))
