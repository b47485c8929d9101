"""One long FFT of N = LANES x M points, in single precision.

A DFT across LANES stretches of the input is transposed into the lanes. What remains is an M-point
FFT of whole vectors, in place, so vector `order[i]` ends up with the bins from i x LANES on.
"""

from functools import lru_cache
from math import log
from typing import Any, NamedTuple

import numpy as np
from numba import types

from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    Cursor,
    cursor_at,
    cursor_of,
    fetch_ahead,
    load_pair_sums,
    load_samples,
    sample_bytes,
    store_pairs,
    transposed,
)
from rxpipe.blocks.kernels.toolkit.fft import read_term, shifted_dft
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Term,
    as_vectors,
    at,
    complexes,
    conj,
    floats,
    intrinsic,
    scalars,
)
from rxpipe.blocks.samples import CS16, Complexes, Floats, Indices

RADICES = (8, 4, 2, 5, 3)
_SIZES = [256 * odd << shift for odd in (1, 3, 5) for shift in range(20)]


class VectorFft(NamedTuple):
    """The FFT of every lane of M vectors."""

    radices: Indices
    twiddles: Complexes
    order: Indices


class LongFft(NamedTuple):
    rest: VectorFft
    fine: Floats
    """Twiddles of the first DFT: a vector for each of its outputs."""
    coarse: Floats
    """And a vector for each square of LANES vectors."""
    paired: bool
    """Whether each point is the sum of two samples."""


def nearest_size(wanted: float) -> int:
    """Of those that a long FFT takes."""
    return min(_SIZES, key=lambda size: abs(log(size / wanted)))


def size_at_least(least: int) -> int:
    return min(size for size in _SIZES if size >= least)


def vector_size_within(most: float) -> int:
    """The largest that a vector FFT takes in few stages."""
    sizes = (2 * odd << shift for odd in (1, 3, 5, 9, 15, 27) for shift in range(20))
    return max(size for size in sizes if size <= most)


@lru_cache(32)
def plan_vector_fft(size: int) -> VectorFft:
    radices, twiddles, order, rest = [], [], np.zeros(size, np.int64), np.arange(size)
    while size > 1:
        radices.append(radix := next(each for each in RADICES if size % each == 0))
        turns = np.outer(np.arange(size // radix), np.arange(radix)) / size
        twiddles.append(np.exp(-2j * np.pi * turns).ravel())
        size //= radix
        order, rest = order + rest % radix * size, rest // radix
    return VectorFft(np.array(radices), np.concatenate(twiddles).astype(np.complex64), order)


@lru_cache(16)
def plan_long_fft(size: int, paired: bool = False) -> LongFft:
    lanes, squares = np.arange(LANES), np.arange(0, size // LANES, LANES)
    fine, coarse = (np.exp(-2j * np.pi / size * np.outer(n, lanes)) for n in (lanes, squares))
    return LongFft(plan_vector_fft(size // LANES), as_vectors(fine), as_vectors(coarse), paired)


def _butterfly(radix: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        x, stride, twiddles = values
        places = [builder.gep(x, [builder.mul(stride, stride.type(i))]) for i in range(radix)]
        terms = shifted_dft([read_term(builder, place, 0) for place in places], 0)
        builder.store(terms[0].value, places[0])
        with builder.if_else(builder.icmp_signed("==", stride, stride.type(1))) as branches:
            for last, branch in zip((True, False), branches, strict=True):
                with branch:
                    for k in range(1, radix):
                        term = terms[k] if last else terms[k] * read_term(builder, twiddles, k)
                        builder.store(term.value, places[k])

    return intrinsic(lambda context, x, stride, w: (types.void(x, types.intp, w), emit))


_radix8, _radix4, _radix2, _radix5, _radix3 = map(_butterfly, RADICES)


@inline
def _fetch(ahead: Pointer, count: int) -> Pointer:
    for byte in range(0, count, 64):
        fetch_ahead(ahead, byte)
    return at(ahead, count)


@helper
def _pass(
    x: Pointer, count: int, size: int, radix: int, twiddles: Pointer, ahead: Pointer, pace: int
) -> Pointer:
    """One stage of each FFT of `size` among `count` vectors. Returns how far it has fetched."""
    stride = size // radix
    for first in range(0, count, size):
        for n in range(stride):
            place, turns = at(x, first + n), at(twiddles, n * radix)
            ahead = _fetch(ahead, radix * pace)
            if radix == 8:
                _radix8(place, stride, turns)
            elif radix == 4:
                _radix4(place, stride, turns)
            elif radix == 2:
                _radix2(place, stride, turns)
            elif radix == 5:
                _radix5(place, stride, turns)
            else:
                _radix3(place, stride, turns)
    return ahead


@helper
def vector_fft(
    radices: Pointer, twiddles: Pointer, count: int, x: Pointer, ahead: Pointer, pace: int
) -> None:
    """The fields of a `VectorFft`. After one stage, each part is finished while it is cached.

    For each vector of each stage, `pace` bytes from `ahead` on are fetched into the cache.
    """
    part = count // radices[0]
    ahead = _pass(x, count, count, radices[0], twiddles, ahead, pace)
    for first in range(0, count, part):
        size, stage, used = part, 1, count
        while size > 1:
            ahead = _pass(at(x, first), part, size, radices[stage], at(twiddles, used), ahead, pace)
            size, stage, used = size // radices[stage], stage + 1, used + size


@intrinsic
def _across(context: Any, x: Any, fine: Any, coarse: Any) -> Any:
    """The DFT of LANES vectors, in place, turned and transposed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        x, fine, coarse = values
        terms = shifted_dft([read_term(builder, x, i) for i in range(LANES)], 0)
        terms = [term * read_term(builder, fine, k) if k else term for k, term in enumerate(terms)]
        parts = [transposed(builder, [term.parts[part] for term in terms]) for part in (0, 1)]
        for i, pair in enumerate(zip(*parts, strict=True)):
            rotated = Term(builder, *pair) * Term.of(builder, coarse)
            builder.store(rotated.value, builder.gep(x, [context.get_constant(types.intp, i)]))

    return types.void(x, fine, coarse), emit


@inline
def _gather(data: Pointer, kind: int, paired: bool, count: int, out: Pointer) -> None:
    """Each of LANES stretches becomes one row of every square.

    They are read one after another. Side by side they would all fall into the same cache sets.
    """
    width = sample_bytes(kind)
    for row in range(LANES):
        for first in range(0, count, LANES):
            place = (row * count + first) * (1 + paired)
            fetch_ahead(data, place * width + AHEAD_BYTES // 2)
            if paired:
                fetch_ahead(data, (place + LANES) * width + AHEAD_BYTES // 2)
                out[first + row] = load_pair_sums(data, kind, place)
            else:
                out[first + row] = load_samples(data, kind, place)


@helper
def long_fft(plan: LongFft, x: Cursor, out: Pointer, fetched: int) -> None:
    """Meanwhile `fetched` samples after its own are fetched, which hides the wait for memory."""
    count, fine, (data, kind, gain) = len(plan.rest.order), complexes(plan.fine), x
    if kind == CS16 and plan.paired:  # The usual case, compiled without its branches.
        _gather(data, CS16, True, count, out)
    else:
        _gather(data, kind, plan.paired, count, out)
    ahead = cursor_at(x, count * LANES * (1 + plan.paired)).data
    steps = count * (1 + len(plan.rest.radices))
    pace = (fetched * sample_bytes(kind) + steps - 1) // steps
    for first in range(0, count, LANES):
        ahead = _fetch(ahead, LANES * pace)
        _across(at(out, first), fine, complexes(plan.coarse)[first // LANES] * gain)
    vector_fft(scalars(plan.rest.radices), scalars(plan.rest.twiddles), count, out, ahead, pace)


@helper
def inverse_fft(plan: LongFft, spectrum: Pointer, out: Pointer) -> None:
    """From what `long_fft` left, which is spoilt, to pairs of floats."""
    order, pairs = plan.rest.order, floats(out)
    scale = np.float32(1 / (len(order) * LANES))
    for i in range(len(order)):
        store_pairs(pairs, 2 * i * LANES, conj(spectrum[order[i]]) * scale)
    long_fft(plan, cursor_of(pairs), spectrum, 0)
    for i in range(len(order)):
        store_pairs(pairs, 2 * i * LANES, conj(spectrum[order[i]]))
