"""Quadratic forms m' S^-1 m of a window's moments, and their sum of maxima."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.vector import Pointer, at, scalars
from rxpipe.blocks.samples import Floats, Indices

SINGULAR = 1e-5
"""A pivot this small beside its variance is float32 rounding, not information."""


class Layout(NamedTuple):
    """Groups of cells of features, flattened. Item i of a level spans [ends[i], ends[i + 1])."""

    components: Indices
    cell_ends: Indices
    group_ends: Indices


@inline
def _form(
    m: Pointer, s: Pointer, width: int, pick: Pointer, size: int, floor: float, factor: Floats
) -> tuple[float, float]:
    """m' S^-1 m and det of S's correlation matrix, over `pick`. Both are 0 if S is singular."""
    form, determinant = 0.0, 1.0
    for i in range(size):  # S = L D L'. Column `size` holds L^-1 m, and the diagonal holds 1 / D.
        rest = np.float64(m[pick[i]])
        pivot = variance = np.float64(s[pick[i] * (width + 1)])
        for j in range(i):
            value = np.float64(s[max(pick[i], pick[j]) * width + min(pick[i], pick[j])])
            for k in range(j):
                value -= factor[k, i] * factor[j, k]
            factor[j, i], factor[i, j] = value, value * factor[j, j]
            pivot -= value * factor[i, j]
            rest -= factor[i, j] * factor[j, size]
        if not pivot > max(floor, SINGULAR * variance):
            return 0.0, 0.0
        factor[i, i], factor[i, size] = 1 / pivot, rest
        form += rest * rest * factor[i, i]
        determinant *= pivot / variance
    return form, determinant


@inline
def _as_chi_square(form: float, size: int, looks: int) -> float:
    """The chi-square value whose tail is that of form / looks in Beta(size/2, (looks-size)/2)."""
    share = min(form / looks, 1 - 1e-7)
    rest = -math.log(1 - share)
    value = (looks - size / 2 - 1) * rest  # Exact for one feature, and close for more.
    if size == 2 or value < 1e-3:
        return value
    shape, term, total = (looks - size) / 2, 1.0, 1.0
    for k in range(1, size // 2):
        term *= (shape + k - 1) * share / k
        total += term
    wanted = math.log(total) - shape * rest
    if wanted > -1e-6:
        return value
    for _ in range(2 + size // 8):
        term = total = 1.0
        for k in range(1, size // 2):
            term *= value / (2 * k)
            total += term
        value += 2 * (math.log(total) - value / 2 - wanted) * total / term
    return value


@kernel
def sum_of_maxima(
    sums: Floats,
    gram: Floats,
    floors: Floats,
    layout: Layout,
    looks: int,
    exact: bool,
    check_above: float,
    dependent_above: float,
    statistic: Floats,
    strengths: Floats,
    factor: Floats,
    winners: Indices,
) -> None:
    """Sum over groups the largest form among each group's cells.

    A sum above `check_above` is checked for dependence between its terms by Wilks' test. If that
    exceeds `dependent_above`, the sum is capped at the joint form of the same features.

    `factor`, of one column more than rows, and `winners` are work space, with a row a component.
    """
    components, cell_ends, group_ends = layout
    size = sums.shape[1]
    for window in range(len(sums)):
        m, s = at(scalars(sums), window * size), at(scalars(gram), window * size * size)
        floor = floors[window]
        total, separate, count, trace = 0.0, 1.0, 0, 0.0
        for group in range(len(group_ends) - 1):
            best, best_cell, best_volume = 0.0, -1, 1.0
            for cell in range(group_ends[group], group_ends[group + 1]):
                pick = at(scalars(components), cell_ends[cell])
                degrees = cell_ends[cell + 1] - cell_ends[cell]
                if degrees == 2:  # A constant size lets the compiler unroll the usual case.
                    form, determinant = _form(m, s, size, pick, 2, floor, factor)
                else:
                    form, determinant = _form(m, s, size, pick, degrees, floor, factor)
                value = _as_chi_square(form, degrees, looks) if exact else form
                strengths[window, cell] = value / degrees
                if value > best:
                    best, best_cell, best_volume = value, cell, determinant * (1 - form / looks)
            if best_cell >= 0:
                total, separate = total + best, separate * best_volume
                for place in range(cell_ends[best_cell], cell_ends[best_cell + 1]):
                    winners[count] = components[place]
                    count += 1
        if total > check_above and count < looks - 2:
            form, determinant = _form(m, s, size, scalars(winners), count, floor, factor)
            together = determinant * (1 - form / looks)
            if together < separate * math.exp(-dependent_above / (looks - count / 2 - 2)):
                total = min(total, _as_chi_square(form, count, looks))
        for i in range(size):
            trace += s[i * (size + 1)]
        statistic[window] = total if math.isfinite(trace + floor) else np.nan
