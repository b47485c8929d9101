"""From the CAFs at the multiples L_k of each family's symbol, to evidence of a SYNC.

    Z(f) = Re sum_k w_k (C_k - steady_k) exp(-j 2 pi f L_k)          for each span, and offset f
    T = the highest, over families and f, of Z summed over some spans, in its own deviations

A SYNC raises only its own family's lags, whereas a tone or coloured noise touches them all. So
both the steady part and the deviation are judged by the family that shows least of them.
"""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import reduce_max, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_product,
    at,
    broadcast,
    complexes,
    floats,
    imag,
    lane_numbers,
    maximum,
    real,
    reals,
    where_above,
)
from rxpipe.blocks.samples import Floats, Indices, Records

UNRELATED_FAMILIES = 3
"""The first ones. The fourth shares its lags with the first."""
OUTLIER = 3.5
"""A span that lies more standard deviations than this from the steady part holds a frame."""
MEDIAN_SPANS = 64
STEADY_ABOVE = 2.5
"""The steady part is taken out only as far as its power passes this multiple of what noise leaves
in a mean. Taking out less would only add noise, and hide a long SYNC."""

EVIDENCE = np.dtype(
    [
        ("short", "f8"),  # T over the few spans of a probe,
        ("cell", "i8"),  # and the family and offset that gave it.
        ("long", "f8"),  # T over the spans of a whole SYNC,
        ("long_cell", "i8"),  # and likewise.
        ("variance", "f8"),  # Of C, over what it is in white noise.
    ]
)


class LagComb(NamedTuple):
    family_columns: int
    """Family i has its lags in the columns from i times this on."""
    lag_counts: Indices
    """How many lags each family has."""
    families: Indices
    """The family that each vector of cells belongs to."""
    weights: Floats
    """(vector of cells, lag): w_k exp(j 2 pi f L_k). The squares of w_k add up to 1."""
    white_variance: float
    window_blocks: int
    span_blocks: int
    short_spans: int
    long_spans: int
    steady: Floats
    running: Floats
    """(span + 1, vector of cells): Z, summed from the first span."""
    energies: Floats
    """(span + 1, family): likewise the mean square of C's parts."""


@helper
def _find_steady(comb: LagComb, sums: Pointer, spans: int) -> None:
    """The mean of each column without its outliers, which a rough median tells."""
    width, limit = len(comb.steady), OUTLIER * math.sqrt(comb.white_variance)
    some = range(0, spans, 1 + spans // MEDIAN_SPANS)
    for i in range(width):
        median, step = broadcast(0.0), comb.white_variance  # No C is over twice that.
        while step > limit / 16:
            balance = broadcast(0.0)
            for span in some:
                balance += where_above(sums[span * width + i], median, 1.0, -1.0)
            median, step = median + where_above(balance, 0.0, step, -step), step / 2
        shift, count = broadcast(0.0), broadcast(1.0)
        for span in range(spans):
            apart = sums[span * width + i] - median
            kept = where_above(apart * apart, limit**2, 0.0, 1.0)
            shift, count = add_product(shift, apart, kept), count + kept
        reals(comb.steady)[i] = median + shift / count


@inline
def _mean_square(comb: LagComb, row: Pointer, family: int) -> float:
    each, half, squares = comb.family_columns // LANES, len(comb.steady) // 2, broadcast(0.0)
    for i in range(family * each, (family + 1) * each):
        squares += row[i] * row[i] + row[half + i] * row[half + i]
    return float(reduce_sum(squares) / (2 * comb.lag_counts[family]))


@helper
def _project(comb: LagComb, sums: Pointer, spans: int) -> None:
    steady, width, cells = reals(comb.steady), len(comb.steady), len(comb.families)
    least, running = np.inf, reals(comb.running)
    for family in range(UNRELATED_FAMILIES):
        least = min(least, _mean_square(comb, steady, family))
    share = max(0.0, 1 - STEADY_ABOVE * comb.white_variance / (spans * least + 1e-30))
    for span in range(spans):
        row = at(sums, span * width)
        for i in range(width):
            row[i] -= steady[i] * share
        for family in range(UNRELATED_FAMILIES):
            energy = _mean_square(comb, row, family)
            comb.energies[span + 1, family] = comb.energies[span, family] + energy
        for i in range(cells):
            family, cosines, sines = comb.families[i], broadcast(0.0), broadcast(0.0)
            parts = at(floats(row), family * comb.family_columns)
            weights = at(complexes(comb.weights), i * comb.family_columns)
            for k in range(comb.lag_counts[family]):
                cosines = add_product(cosines, real(weights[k]), parts[k])
                sines = add_product(sines, imag(weights[k]), parts[width * LANES // 2 + k])
            running[(span + 1) * cells + i] = running[span * cells + i] + cosines + sines


@inline
def _around(comb: LagComb, window: int, count: int, spans: int) -> tuple[int, int]:
    first = (window - (count * comb.span_blocks - comb.window_blocks) // 2) // comb.span_blocks
    return min(max(0, first), spans), max(0, min(spans, first + count))


@helper
def weigh(comb: LagComb, sums: Floats, spans: int, start: int, end: int, out: Records) -> None:
    """Fill `out` for the windows from `start` to `end`. The first `spans` of `sums` are spoilt."""
    _find_steady(comb, reals(sums), spans)
    _project(comb, reals(sums), spans)
    running, cells, previous = reals(comb.running), len(comb.families), -1
    for window in range(start, end):
        first, stop = _around(comb, window, comb.long_spans, spans)
        low, high = _around(comb, window, comb.short_spans, spans)
        if window > start and low == previous:
            out[window] = out[window - 1]
            continue
        variance, previous = np.inf, low if low else -1
        for family in range(UNRELATED_FAMILIES):
            variance = min(variance, comb.energies[stop, family] - comb.energies[first, family])
        variance = max(variance / max(1, stop - first), 0.7 * comb.white_variance)
        long = short = cell = long_cell = broadcast(0.0)
        for i in range(cells):
            summed = running[stop * cells + i] - running[first * cells + i]
            long_cell = where_above(summed, long, lane_numbers() + i * LANES, long_cell)
            long = maximum(long, summed)
            summed = running[high * cells + i] - running[low * cells + i]
            cell = where_above(summed, short, lane_numbers() + i * LANES, cell)
            short = maximum(short, summed)
        evidence, best = out[window], reduce_max(short)
        evidence.short = best / math.sqrt(comb.short_spans * variance)
        evidence.cell = int(reduce_max(where_above(best, short, 0.0, cell)))
        best = reduce_max(long)
        evidence.long = best / math.sqrt(comb.long_spans * variance)
        evidence.long_cell = int(reduce_max(where_above(best, long, 0.0, long_cell)))
        evidence.variance = variance / comb.white_variance
