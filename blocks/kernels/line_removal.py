"""Taking the lines out of a window: X[k] = 0 around each bin far above its part's level."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import load, sample_bytes, store, store_pairs, total
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    any_above,
    at,
    complexes,
    conj,
    maximum,
    minimum,
    norm,
    scalars,
    spread,
    where_above,
)
from rxpipe.blocks.samples import Floats, Indices, Samples

PART = 128
LINE, SKIRT = 16.0, 4.0
"""A window has lines if some bin passes the first multiple of the level, which noise does in one
window of a thousand. Those bins' neighbours are then cut, and every bin that passes the second."""


@kernel
def remove_lines(
    plan: LongFft, x: Raw, firsts: Indices, spectrum: Floats, ratios: Floats, out: Samples
) -> Indices:
    """Write each window that has lines to the next row of `out`, as cf32. Returns which."""
    order, bins, r = plan.rest.order, complexes(spectrum), scalars(ratios)
    width, each, found = sample_bytes(x.kind), PART // LANES, 0
    which, levels = np.empty(len(firsts), np.int64), np.empty(len(order) // each)
    ratios[0] = ratios[len(order) * LANES + 1] = 0
    for window, first in enumerate(firsts):
        long_fft(plan, at(scalars(x.data), first * width), x.kind, x.gain, bins, (0, 0))
        for part in range(0, len(order), each):
            level = 1e30
            for _ in range(5):
                capped = spread(0.0)
                for i in range(part, part + each):
                    capped += minimum(norm(bins[order[i]]), 3 * level)
                level = total(capped) / PART + 1e-30
            levels[part // each] = level
        highest = spread(0.0)
        for n in range(len(levels)):
            # At an interferer's edge, its own level must count.
            level = max(levels[n - 1], levels[n], levels[(n + 1) % len(levels)])
            for i in range(n * each, (n + 1) * each):
                ratio = norm(bins[order[i]]) * (1 / level)
                highest = maximum(highest, ratio)
                store(r, 1 + i * LANES, ratio)
        if any_above(highest, LINE):
            row, scale = out[found], np.float32(1 / (len(order) * LANES))
            for i, place in enumerate(order):
                beside = maximum(load(r, i * LANES), load(r, i * LANES + 2)) * (SKIRT / LINE)
                kept = where_above(maximum(beside, load(r, i * LANES + 1)), SKIRT, 0.0, scale)
                store_pairs(scalars(row), 8 * i * LANES, conj(bins[place]) * kept)
            long_fft(plan, scalars(row), 3, np.float32(1), bins, (0, 0))
            for i, place in enumerate(order):
                store_pairs(scalars(row), 8 * i * LANES, conj(bins[place]))
            which[found], found = window, found + 1
    return which[:found]
