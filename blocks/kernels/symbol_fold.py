"""Whether samples repeat with a known period S and carrier offset f. With L_k = round(k S):

    F_g[n] = sum over the 8 symbols k of group g of (x[n + L_k] - dc) exp(-j 2 pi f L_k)
    z = |sum over g and n of F_g[n] F_(g-1)*[n]|,  in the deviations of its real part

Neighbouring values of F are added first, as the screen adds samples. Where the screen takes a few
lags of signs, this takes 15 lags of whole samples, in a small part of a preamble test's time.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import (
    Cursor,
    fetch_ahead,
    load,
    load_samples,
    reduce_sum,
    sample_bytes,
    store,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_norm,
    add_product,
    at,
    broadcast,
    conj,
    floats,
    imag,
    join,
    real,
    scalars,
    vectors,
)
from rxpipe.blocks.samples import CS16, Complexes, Floats, Indices

GROUP_SYMBOLS = 8


class Folder(NamedTuple):
    summed: int
    """How many neighbours are added."""
    lags: Indices
    turns: Complexes
    """The phase that turns back each symbol of a group."""
    folds: Floats
    """(2, 2, n): F of the last two groups, as real and imaginary parts."""


def new_folder(longest_period: float, summed: int) -> Folder:
    tables = np.zeros(GROUP_SYMBOLS, np.int64), np.zeros(GROUP_SYMBOLS, np.complex64)
    return Folder(summed, *tables, vectors(2, 2, int(longest_period) // LANES).reshape(2, 2, -1))


@inline
def _fold(folder: Folder, x: Cursor, kind: int, size: int, dc: complex, out: Pointer) -> None:
    """Meanwhile the next group is fetched."""
    lags, turns, width = scalars(folder.lags), scalars(folder.turns), sample_bytes(kind)
    ahead = at(x.data, (lags[GROUP_SYMBOLS - 1] + size) * width)
    for n in range(0, size, LANES):
        for byte in range(0, GROUP_SYMBOLS * LANES * width, 64):
            fetch_ahead(ahead, GROUP_SYMBOLS * n * width + byte)
        even, odd = broadcast(0j) - dc, broadcast(0j)
        for k in range(0, GROUP_SYMBOLS, 2):
            even = add_product(even, load_samples(x.data, kind, lags[k] + n), turns[k])
            odd = add_product(odd, load_samples(x.data, kind, lags[k + 1] + n), turns[k + 1])
        store(out, n, real(even + odd))
        store(out, folder.folds.shape[2] + n, imag(even + odd))


@inline
def _sums(folder: Folder, fold: Pointer, first: int) -> Vector:
    sums = broadcast(0j)
    for n in range(first, first + folder.summed):
        sums += join(load(fold, n), load(fold, folder.folds.shape[2] + n))
    return sums


@helper
def repetition(
    folder: Folder, x: Cursor, samples: int, period: float, offset: float, dc: complex
) -> float:
    """z of so many `samples`. `period` is in samples, and `offset` in cycles a sample."""
    size, products, squares = int(period) // LANES * LANES, broadcast(0j), broadcast(1e-30)
    for group in range(int(samples / period) // GROUP_SYMBOLS):
        latest, before, rotated = (
            floats(folder.folds[group % 2]),
            floats(folder.folds[~group % 2]),
            0j,
        )
        for k in range(GROUP_SYMBOLS):
            folder.lags[k] = lag = int((group * GROUP_SYMBOLS + k) * period + 0.5)
            turn = cmath.exp(-2j * math.pi * offset * lag)
            folder.turns[k], rotated = turn * x.gain, rotated + turn
        if x.kind == CS16:  # The usual case, compiled without its branches.
            _fold(folder, x, CS16, size, dc * rotated, latest)
        else:
            _fold(folder, x, x.kind, size, dc * rotated, latest)
        if group == 0:
            continue
        for n in range(0, size - LANES, LANES):
            product = _sums(folder, latest, n) * conj(_sums(folder, before, n))
            products, squares = products + product, add_norm(squares, product)
    overlap = (2 * folder.summed**2 + 1) / (3 * folder.summed)  # Of neighbouring sums.
    deviation = math.sqrt(reduce_sum(squares) * overlap / 2)
    return math.hypot(reduce_sum(real(products)), reduce_sum(imag(products))) / deviation
