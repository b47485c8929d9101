"""Limiting clicks: y = x min(1, c / |x|), with c a multiple of the window's mean |x|."""

import math

from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, load_samples, reduce_sum, store_pairs
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, inverse_fft, long_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_norm,
    broadcast,
    minimum,
    norm,
    sqrt,
)

LIMIT = 3.5
"""Gaussian noise passes it in one sample of 15,000."""


@helper
def limit(x: Cursor, size: int, out: Pointer) -> float:
    """`size` samples, as pairs of floats. `out` may be `x`. Returns the share of energy lost."""
    most = 1e30
    for _ in range(2):  # The clicks are part of the first mean.
        sizes = broadcast(0.0)
        for n in range(0, size, LANES):
            sizes += minimum(sqrt(norm(load_samples(x.data, x.kind, n) * x.gain)), most)
        most = LIMIT * reduce_sum(sizes) / size
    before = after = broadcast(0.0)
    for n in range(0, size, LANES):
        value = load_samples(x.data, x.kind, n) * x.gain
        limited = value * minimum(most / (sqrt(norm(value)) + 1e-30), 1.0)
        before, after = add_norm(before, value), add_norm(after, limited)
        store_pairs(out, 2 * n, limited)
    return float(1 - reduce_sum(after) / reduce_sum(before))


@helper
def flatten(plan: LongFft, x: Cursor, part_bins: int, spectrum: Pointer, out: Pointer) -> None:
    """A window with each part of its spectrum brought to one level, as pairs of floats."""
    order, each = plan.rest.order, part_bins // LANES
    long_fft(plan, x, spectrum, 0)
    for part in range(0, len(order), each):
        power = broadcast(0.0)
        for i in range(part, part + each):
            power = add_norm(power, spectrum[order[i]])
        gain = 1 / math.sqrt(reduce_sum(power) / part_bins + 1e-30)
        for i in range(part, part + each):
            spectrum[order[i]] = spectrum[order[i]] * gain
    inverse_fft(plan, spectrum, out)
