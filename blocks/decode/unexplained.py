"""What the power beside and under a frame says of it, where no known frame explains that power.

It may be another frame, or a part of this one that the receiver has missed.
"""

from rxpipe.blocks.assemble.duplicates import NEAR_FRAME_SECONDS
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.phy.preambles import SYNC_LENGTHS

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
FAINTEST_FIELD = 0.03
"""A field that is 10 dB below the SYNC, and begins with a gap, shows this share of its power."""
CUT_SYNC_SHARE = 0.25
"""One symbol that a loss has cut off a SYNC shows more than this share of its power."""
SIGNAL_ERROR = 0.03
"""A SYNC's own power may be overestimated by this share, which makes the rest seem smaller."""
DROWNED = 3.0
"""Under this multiple of its own power, a frame may decode and yet show a false first path."""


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
    most = NOISE_SLACK * noise + CUT_SYNC_SHARE * frame.signal
    if noise / NOISE_SLACK**2 <= frame.rest_before <= most:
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


def overlap(a: DecodedFrame, b: DecodedFrame, rate: float) -> bool:
    """A frame whose end was not seen may go on a little."""
    ends = (each.end + NEAR_FRAME_SECONDS * rate * (not each.whole) for each in (a, b))
    return min(ends) - max(a.start, b.start) > TOUCH_SECONDS * rate


def _hides(strong: DecodedFrame, weak: DecodedFrame, rate: float) -> bool:
    return weak.signal < strong.signal and strong.end > weak.start and overlap(strong, weak, rate)


def _least_rest(frame: DecodedFrame) -> float:
    """The best that a frame knows of the noise."""
    in_sync = frame.rest_in_sync + SIGNAL_ERROR * frame.signal
    return min(frame.rest_before, in_sync, frame.rest_after)


def is_alone(frame: DecodedFrame) -> bool:
    """A quick answer for a place's only frame, which is the usual case."""
    least, _, most = sorted((frame.rest_before, frame.rest_in_sync, frame.rest_after))
    return most <= NOISE_SLACK * least + OWN_SLACK * frame.signal and not frame.has_collision


def _power_of(frames: list[DecodedFrame], start: float, stop: float) -> float:
    """Of those that reach into an interval."""
    return sum(each.signal for each in frames if each.start < stop and start < each.end)


def with_ends_checked(frames: list[DecodedFrame], rate: float) -> list[DecodedFrame]:
    """A frame is SP0 or SP3 because nothing follows. If something does, its type is not known."""

    def may_go_on(frame: DecodedFrame) -> bool:
        others = [each for each in frames if each is not frame]
        known = _power_of(others, frame.end, frame.end + BESIDE_SECONDS * rate)
        excess = frame.rest_after - NOISE_SLACK * frame.rest_in_sync - OTHERS_SLACK * known
        return FAINTEST_FIELD * frame.signal < excess < LOUDEST_HIDDEN * frame.signal

    return [
        frame._replace(sts_packet=NONE)
        if frame.sts_packet in (0, 3) and may_go_on(frame)
        else frame
        for frame in frames
    ]


def _has_unexplained_power(
    frame: DecodedFrame, frames: list[DecodedFrame], noise: float, rate: float
) -> bool:
    """A frame whose end was not seen may itself go on, so what follows it does not count."""
    beside, allowed = BESIDE_SECONDS * rate, NOISE_SLACK * noise + OWN_SLACK * frame.signal
    others = [each for each in frames if each is not frame]

    def known_power(start: float, stop: float) -> float:
        shared = (each.signal * (min(stop, each.end) - max(start, each.start)) for each in others)
        return sum(max(0.0, energy) for energy in shared) / (stop - start + 1)

    rests = (
        (frame.rest_before, _power_of(others, frame.start - beside, frame.start)),
        (frame.rest_in_sync, known_power(frame.start, frame.sync_end)),
        (frame.rest_after * frame.whole, _power_of(others, frame.end, frame.end + beside)),
    )
    excess = max(rest - allowed - OTHERS_SLACK * known for rest, known in rests)
    return 0 < excess < LOUDEST_HIDDEN * frame.signal


def is_like_it(frame: DecodedFrame, rest: float) -> bool:
    excess = rest - NOISE_SLACK * _least_rest(frame)
    return frame.signal / LOUDEST_HIDDEN < excess < frame.signal * LOUDEST_HIDDEN
