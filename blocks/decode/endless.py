"""Preambles that never get to an SFD, as a transmitter's test mode sends them.

The receiver follows a SYNC only so far, so each cluster sees one piece of such a signal.
"""

from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.phy.preambles import FAMILIES, SYNC_LENGTHS

LONGEST_SYMBOLS = SYNC_LENGTHS[-1] + 64
"""No frame's SYNC seems longer than this, even in noise."""
TAIL_SECONDS = 1e-3
"""A piece whose start is out of reach is the tail of an endless preamble if it lasts so long."""


def _symbols(frame: DecodedFrame, samples: int) -> float:
    return samples / (FAMILIES[frame.family].symbol_chips * frame.chip_samples)


def goes_on(frame: DecodedFrame) -> bool:
    """Whether the receiver left it before its end."""
    return _symbols(frame, frame.end - frame.start) > LONGEST_SYMBOLS


def is_endless(frame: DecodedFrame, earliest: int, rate: float) -> bool:
    """The receiver could read from the position `earliest` on."""
    if frame.sfd != NONE:
        return False
    began_earlier = _symbols(frame, frame.start - earliest) < 4
    return goes_on(frame) or (began_earlier and frame.end - frame.start > TAIL_SECONDS * rate)
