"""Taking the lines out of a window: X[k] = 0 around each bin far above its part's level."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, load, reduce_sum, store
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, inverse_fft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    any_above,
    broadcast,
    complexes,
    maximum,
    minimum,
    norm,
    scalars,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import Floats

PART = 128
LINE, SKIRT = 16.0, 4.0
"""A window has lines if some bin passes the first multiple of the level, which noise does in one
window of a thousand. Those bins' neighbours are then cut, and every bin that passes the second."""


class LineRemover(NamedTuple):
    fft: LongFft
    spectrum: Floats
    levels: Floats
    ratios: Floats
    """Each bin's power over its level, with a zero at either end."""


def new_line_remover(size: int) -> LineRemover:
    tables = np.zeros(size // PART), np.zeros(size + 2, np.float32)
    return LineRemover(plan_long_fft(size), vectors(size // LANES, 2), *tables)


@helper
def remove_lines(remover: LineRemover, x: Cursor, out: Pointer) -> bool:
    """Whether the window has lines. If so, it goes to `out` without them, as pairs of floats."""
    order, bins, levels = remover.fft.rest.order, complexes(remover.spectrum), remover.levels
    each, r = PART // LANES, scalars(remover.ratios)
    long_fft(remover.fft, x, bins, 0)
    for part in range(0, len(order), each):
        level = 1e30
        for _ in range(5):
            capped = broadcast(0.0)
            for i in range(part, part + each):
                capped += minimum(norm(bins[order[i]]), 3 * level)
            level = reduce_sum(capped) / PART + 1e-30
        levels[part // each] = level
    highest = broadcast(0.0)
    for n in range(len(levels)):
        # At an interferer's edge, its own level must count.
        level = max(levels[n - 1], max(levels[n], levels[(n + 1) % len(levels)]))
        for i in range(n * each, (n + 1) * each):
            ratio = norm(bins[order[i]]) * (1 / level)
            highest = maximum(highest, ratio)
            store(r, 1 + i * LANES, ratio)
    if not any_above(highest, LINE):
        return False
    for i in range(len(order)):
        beside = maximum(load(r, i * LANES), load(r, i * LANES + 2)) * (SKIRT / LINE)
        kept = where_above(maximum(beside, load(r, i * LANES + 1)), SKIRT, 0.0, 1.0)
        bins[order[i]] = bins[order[i]] * kept
    inverse_fft(remover.fft, bins, out)
    return True
