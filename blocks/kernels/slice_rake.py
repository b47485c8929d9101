"""The rake in a slice, where pulses lie between the points and reach into each other.

A pulse at step t = q stride + r gives     z(t) = sum over k of conj(row_r[k]) y[q + k]

where row_r is the rake's filter, delayed by r steps. A symbol's correlation is the sum of its signs
times Re z. With R the rake's real output after a pulse, two bursts a and b *overlap* by

    sum over their pulses p and q of sign_p sign_q R(t_p - t_q)

The likeliest symbols have the highest sum of correlations less overlaps (Ungerboeck, 1974).
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.band import Band, turn_over
from rxpipe.blocks.kernels.resampler import PHASES, Resampler, interpolator, points_at
from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_product,
    at,
    broadcast,
    complexes,
    conj,
    floats,
    join,
    lane_of,
    real,
    vectors,
)
from rxpipe.blocks.samples import Complexes, Floats

KERNEL_TAPS, KERNEL_LEAD = 16, 7
"""These count the taps of the interpolator between points: in all, and before the point that a time
follows."""
OVERLAP_CHIPS = 256
"""Bursts that lie further apart than this are taken not to overlap."""

_KERNEL = interpolator(KERNEL_TAPS, 0.5)


class Rows(NamedTuple):
    filters: Floats
    """(r, 2, tap): the rake's two filters, each delayed by r steps."""
    planes: Floats
    """Work space: the real and the imaginary parts of a row of taps, with zeros around them."""
    turns: Floats
    """The slice's turn at each tap."""


def new_rows(band: Band) -> Rows:
    count = band.taps // LANES
    planes = np.zeros((2, 2 * band.taps + OVERLAP_CHIPS + 2 * KERNEL_TAPS), np.float32)
    return Rows(vectors(band.stride, 2, count, 2), planes, vectors(count, 2))


@inline
def interpolation_weights(steps: int, stride: int) -> Pointer:
    """The weights for a time that lies fewer than `stride` steps after a point."""
    return at(floats(_KERNEL), (2 * steps * PHASES + stride) // (2 * stride) * KERNEL_TAPS)


@inline
def _plane_at(rows: Rows, n: int) -> Vector:
    planes = floats(rows.planes)
    return join(load(planes, n), load(planes, rows.planes.shape[1] + n))


@helper
def _clear_planes(rows: Rows) -> None:
    for n in range(rows.planes.shape[1]):
        rows.planes[0, n] = rows.planes[1, n] = 0


@helper
def delay_filters(rows: Rows, band: Band, filters: Floats, first: int, size: int) -> None:
    """Make the rows from a rake's `filters`, which hold `size` vectors from tap `first` on."""
    stride, count = band.stride, rows.filters.shape[2]
    turn, onward = turn_over(band, first * stride), turn_over(band, stride)
    for n in range(size * LANES):
        rows.turns[n // LANES, 0, n % LANES] = turn.real
        rows.turns[n // LANES, 1, n % LANES] = turn.imag
        turn *= onward
    for which in range(2):
        _clear_planes(rows)
        for n in range(size * LANES):
            for part in range(2):
                rows.planes[part, KERNEL_TAPS + n] = filters[which, n // LANES, part, n % LANES]
        for delay in range(stride):
            weights, back = interpolation_weights(delay, stride), turn_over(band, -delay)
            out = at(complexes(rows.filters), (2 * delay + which) * count)
            for i in range(size):
                value, place = broadcast(0j), KERNEL_TAPS + KERNEL_LEAD + i * LANES
                for k in range(KERNEL_TAPS):
                    value = add_product(value, _plane_at(rows, place - k), weights[k])
                out[i] = value * complexes(rows.turns)[i] * back


@helper
def fill_echoes(
    rows: Rows, band: Band, taps: Complexes, first: int, size: int, out: Floats
) -> None:
    """R for this impulse response, on a circle of chips."""
    _clear_planes(rows)
    turn, onward = 1 + 0j, turn_over(band, band.stride)
    for n in range(band.taps):
        value, turn = taps[n] * turn, turn * onward
        rows.planes[0, n], rows.planes[1, n] = value.real, value.imag
    for chip in range(len(out) // 2 + 1):
        point, delay = divmod(2 * chip, band.stride)
        row, output = at(complexes(rows.filters), 2 * delay * rows.filters.shape[2]), broadcast(0j)
        for i in range(size):
            output = add_product(output, conj(row[i]), _plane_at(rows, first + point + i * LANES))
        out[chip] = out[-chip] = reduce_sum(real(output))


@helper
def match_burst(
    reader: Resampler, rows: Rows, size: int, step: int, signs: Pointer, pulses: int, apart: int
) -> tuple[Vector, Vector]:
    """The sums of z and of the delay filter's output, for pulses `apart` steps from each other."""
    stride, count = reader.band.stride, rows.filters.shape[2]
    point, delay = divmod(step, stride)
    match = late = broadcast(0j)
    for pulse in range(pulses):
        row = at(complexes(rows.filters), 2 * delay * count)
        for i in range(size):
            y = points_at(reader, point + i * LANES) * signs[pulse]
            match = add_product(match, conj(row[i]), y)
            late = add_product(late, conj(row[count + i]), y)
        delay += apart
        while delay >= stride:
            point, delay = point + 1, delay - stride
    return match, late


@helper
def overlap(
    echoes: Floats, earlier: Pointer, later: Pointer, pulses: int, spacing: int, chips: int
) -> float:
    """Of two bursts with these signs, whose starts lie so many chips apart."""
    if chips + pulses * spacing >= OVERLAP_CHIPS:
        return 0.0
    summed, each = 0.0, LANES // spacing
    for first in range(0, pulses, each):
        heard = broadcast(0.0)  # The earlier burst, on the chips of these pulses of the later one.
        for q in range(pulses):
            heard = add_product(
                heard, load(floats(echoes), chips + (first - q) * spacing), earlier[q]
            )
        for p in range(min(each, pulses - first)):
            summed += later[first + p] * lane_of(heard, p * spacing)
    return summed
