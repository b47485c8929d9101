"""Null laws as compiled code reads them: log10 P(statistic > value), on an even grid."""

from typing import NamedTuple

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Floats


class Tails(NamedTuple):
    """A row for each law."""

    first_values: Floats
    steps: Floats
    log10_ps: Floats


@helper
def log10_tail(tails: Tails, law: int, value: float) -> float:
    """Past the table's end it goes on along its last slope."""
    place = (value - tails.first_values[law]) / tails.steps[law]
    place = place if place > 0 else 0.0
    below = int(min(place, tails.log10_ps.shape[1] - 2.0))
    low, high = tails.log10_ps[law, below], tails.log10_ps[law, below + 1]
    return float(low + (place - below) * (high - low))
