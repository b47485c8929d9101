"""A capture in segments, each at its own time, as a scope's segmented memory takes it."""

from collections.abc import Sequence
from math import isfinite

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sources.base import Break
from rxpipe.blocks.sources.recording import Capture

MAX_SEGMENTS = 100_000
CAUSE = "gap in recording"
OVERLAP_SAMPLES = 2
"""Segments that follow each other directly may seem to overlap by so many, from rounding."""


def check_count(name: object, count: int) -> None:
    if count > MAX_SEGMENTS:
        raise InputError(f"{name} has more segments than the limit of {MAX_SEGMENTS:,}")


def gaps_between(
    lengths: Sequence[int], seconds: Sequence[float] | None, rate: float
) -> list[Capture]:
    """One for each segment after the first. `seconds` are those of their first samples.

    One whose time is missing, or is not after the last one's end, follows a gap of unknown length.
    """
    captures, position, late = [], 0, 0.0
    for number, length in enumerate(lengths[:-1]):
        position += length
        missing = (seconds[number + 1] - seconds[number]) * rate - length if seconds else -1e30
        if isfinite(missing) and -OVERLAP_SAMPLES < missing < 2**56:
            lost = max(0, round(late + missing))
            late += missing - lost
            captures.append(Capture(position, gap=Break(CAUSE, lost, late=late)))
        else:
            late = 0.0
            captures.append(Capture(position, gap=Break(CAUSE)))
    return captures
