"""Whether two receptions are one frame. Nothing else decides that.

A frame is often received more than once: a weak SYNC is found in pieces, a long frame lies in
several clusters, and one that is taken out of a collision leaves a faint copy of itself.
"""

import numpy as np

from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.preambles import FAMILIES, SYNC_LENGTHS
from rxpipe.blocks.samples import Record

SAME_OFFSET_HZ = 20e3
"""Two receptions of one SYNC agree on its carrier to within this, which is just over the 15 kHz
that the long test resolves."""
PIECES_SECONDS = 40e-6
"""The pieces of a weak SYNC may lie this far apart, since it is followed only while it is clear."""
SAME_END_SECONDS = 0.4e-6
"""Two whole frames whose preambles end further apart are not the same. It is under half a
symbol."""
FAINT_SHARE = 0.005
"""Taking a frame out leaves less than this share of its power, which phase noise may put at any
offset."""
NEAR_FRAME_SECONDS = 13e-6
"""What lies this near a frame is that frame's, since its echoes and a test's lags reach past a
window."""
MEET_SECONDS, USUAL_SFD_SYMBOLS = 4e-6, 16
IMAGE_HZ, IMAGE_SECONDS = 6e3, 20e-9
"""An image has the opposite offset and the same RMARKER, to within these."""
IN_STEP_SECONDS = (40e-9, 100e-9)
"""A test puts a symbol's strongest paths no more than so much before and after its first path."""
_SYMBOL_CHIPS = np.array([family.symbol_chips for family in FAMILIES])


def _is_same_sync(a: DecodedFrame, b: DecodedFrame, rate: float) -> bool:
    if (a.family, a.code) != (b.family, b.code) or abs(a.offset_hz - b.offset_hz) >= SAME_OFFSET_HZ:
        return False
    if a.whole and b.whole and abs(a.preamble_end - b.preamble_end) > SAME_END_SECONDS * rate:
        return False
    earlier_has_ended = (a if a.start < b.start else b).sfd != NONE
    apart = max(a.start, b.start) - min(a.preamble_end, b.preamble_end)
    return apart < (0.0 if earlier_has_ended else PIECES_SECONDS * rate)


def is_explained_by(frame: DecodedFrame, other: DecodedFrame, rate: float) -> bool:
    """Whether `frame` is `other` again, or only an artefact of it.

    A payload can pass for a weak SYNC. That is weaker than its frame, and has no end of its own.
    """
    on_other = other.start < frame.sync_end and frame.start < other.end
    is_faint = frame.signal < FAINT_SHARE * other.signal
    has_no_end = not (frame.whole or frame.is_timed)
    is_broken = has_no_end and frame.signal < other.signal and frame.sync_end < other.end
    is_artefact = on_other and not frame.fcs_size and (is_faint or is_broken)
    return is_artefact or _is_same_sync(frame, other, rate)


def supersedes(later: DecodedFrame, earlier: DecodedFrame, rate: float) -> bool:
    """Unless the earlier look decoded, it may have seen a blend of two frames of one code."""
    both_from = max(later.start, earlier.start)
    shares_preamble = both_from < min(later.preamble_end, earlier.preamble_end)
    is_blend = shares_preamble and later.code == earlier.code and not earlier.fcs_size
    return is_blend or is_explained_by(earlier, later, rate)


@helper
def is_sync_of(candidate: Record, first: int, frame: Record, rate: float, is_slice: bool) -> bool:
    """Whether a candidate, whose test began at `first`, would only give a frame once more."""
    samples, has_sfd = candidate.test_samples, frame.sfd != NONE
    # What gave no SFD and was short may have been a part of a long SFD.
    is_settled = not frame.code_mismatch and (has_sfd or frame.sync_end - frame.start > 2 * samples)
    # An SFD's signs put its lines at other offsets.
    broke_off = frame.has_collision and not has_sfd  # Its SFD may be none of the known ones.
    in_sfd = (has_sfd or broke_off) and first + samples > frame.sync_end
    resolution_hz = max(SAME_OFFSET_HZ, rate / samples / 2)
    is_near = in_sfd or abs(frame.offset_hz - candidate.offset_hz) < resolution_hz
    period = frame.chip_samples * _SYMBOL_CHIPS[frame.family]
    early, late = IN_STEP_SECONDS[0] * rate, IN_STEP_SECONDS[1] * rate
    is_in_step = (first + candidate.symbol_start - frame.sync_end + early) % period < early + late
    is_same_code = frame.family == candidate.family and frame.code == candidate.code
    is_alike = is_same_code and is_near and is_in_step
    preamble_end = frame.preamble_end + broke_off * USUAL_SFD_SYMBOLS * period
    on_preamble = first < preamble_end and frame.start < first + samples
    # In a slice, a candidate tells only that there is a SYNC.
    return bool(is_settled and on_preamble and (is_alike or is_slice))


def _worth(frame: DecodedFrame) -> tuple[bool, bool, bool, bool, int]:
    return (
        not frame.code_mismatch,
        frame.fcs_size > 0,
        frame.sfd != NONE,
        frame.sync_symbols in SYNC_LENGTHS,
        frame.sync_end - frame.start,
    )


def without_duplicates(frames: list[DecodedFrame], rate: float) -> list[DecodedFrame]:
    """Of the receptions of each frame, the best. They come in the order of their starts."""
    kept: list[DecodedFrame] = []
    for frame in sorted(frames, key=_worth, reverse=True):
        same = (n for n, better in enumerate(kept) if _is_same_sync(frame, better, rate))
        if (n := next(same, None)) is None:
            kept.append(frame)
        elif frame.has_collision and frame.sfd == NONE and precedes(frame, kept[n], rate):
            kept[n] = _with_head(kept[n], frame)
    return sorted(kept, key=lambda frame: frame.start)


def precedes(frame: DecodedFrame, other: DecodedFrame, rate: float) -> bool:
    """Both may count the symbol in which they meet."""
    return frame.start < other.start and frame.end < other.start + MEET_SECONDS * rate


def _with_head(frame: DecodedFrame, head: DecodedFrame) -> DecodedFrame:
    """A strong SYNC broke off and went on, since samples were lost. So its length is not known."""
    rmarker = frame.rmarker + frame.start - head.start
    return frame._replace(
        start=head.start, rmarker=rmarker, sync_symbols=NONE, rest_before=head.rest_before
    )


def _is_image_of(frame: DecodedFrame, other: DecodedFrame, rate: float) -> bool:
    is_mirrored = abs(frame.offset_hz + other.offset_hz) < IMAGE_HZ
    apart = abs(frame.start + frame.rmarker - other.start - other.rmarker) / rate
    is_alike = frame.code == other.code and (frame.psdu == other.psdu or not frame.fcs_size)
    return frame.signal < other.signal and is_alike and is_mirrored and apart < IMAGE_SECONDS


def without_images(frames: list[DecodedFrame], rate: float) -> list[DecodedFrame]:
    """Where I and Q do not match, each frame comes again with its spectrum turned over."""
    kept = []
    for n, frame in enumerate(frames):
        near = frames[max(0, n - 2) : n + 3]
        if any(_is_image_of(other, frame, rate) for other in near):
            kept.append(frame._replace(has_image=True))
        elif not any(_is_image_of(frame, other, rate) for other in near):
            kept.append(frame)
    return kept
