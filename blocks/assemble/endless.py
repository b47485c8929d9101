"""Preambles that never get to an SFD, as a transmitter's test mode sends them.

The receiver follows a SYNC only so far, so each cluster sees one piece of such a signal.
"""

from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.phy.preambles import FAMILIES, SYNC_LENGTHS

LONGEST_SYMBOLS = SYNC_LENGTHS[-1] + 64
"""No frame's SYNC seems longer than this, even in noise."""
PIECE_SECONDS = 1e-3
"""A cluster's job can follow a SYNC further back than this, so even a last piece is longer."""


def is_endless(frame: DecodedFrame, rate: float) -> bool:
    return frame.sfd == NONE and frame.end - frame.start > PIECE_SECONDS * rate


def goes_on(frame: DecodedFrame) -> bool:
    """Whether the receiver left it before its end."""
    symbol = FAMILIES[frame.family].symbol_chips * frame.chip_samples
    return frame.end - frame.start > LONGEST_SYMBOLS * symbol
