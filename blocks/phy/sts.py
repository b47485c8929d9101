"""The scrambled timestamp sequence (STS). Its signs come from a key, so only its shape is known.

It is measured in units of 512 chips. A silent unit comes before each segment and after the last.
"""

from rxpipe.blocks.phy.preambles import Family

UNIT_CHIPS = 512
SEGMENT_UNITS = (16, 32, 64, 128, 256)
MOST_SEGMENTS = 4
MOST_UNITS = 2048
"""A DW3000's longest segment."""


def pulse_spacing(family: Family) -> int:
    """In chips."""
    return 4 if family.hprf else 8


def total_units(segments: int, segment_units: int) -> int:
    """With all the silent ones."""
    return segments * (segment_units + 1) + 1
