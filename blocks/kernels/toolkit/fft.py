"""Short FFTs of all lanes at once: N = 8 R points, as 8 DFTs of R points and then R of 8."""

import cmath
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.jit import inline
from rxpipe.blocks.kernels.toolkit.vector import Pointer, Term, at, intrinsic, scalars
from rxpipe.blocks.samples import Complexes, Floats

RADICES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)
SIZES = tuple(8 * radix for radix in RADICES)


class Segments(NamedTuple):
    """Tables for the tapered segments of one block, which start every `step` samples."""

    step: int
    taper: Floats
    twiddles: Complexes
    """(segment, 8, R)"""


def plan_segments(taper: Floats, step: int, count: int) -> Segments:
    size = len(taper)
    starts, k = step * np.arange(count)[:, None] + np.arange(8), np.arange(size // 8)
    twiddles = np.exp(-2j * np.pi / size * starts[..., None] * k)
    return Segments(step, taper.astype(np.float32), twiddles.astype(np.complex64))


def _add_turned(total: Term, term: Term, turns: float) -> Term:
    """total + term exp(-j 2 pi turns), with no multiplication that is not needed."""
    wave = cmath.exp(-2j * cmath.pi * turns)
    if abs(abs(wave.real) - abs(wave.imag)) < 1e-9:  # An odd eighth of a turn.
        a, b = term.re - term.im, term.re + term.im
        rotated = a.join(b) if wave.real * wave.imag > 0 else b.join(-a)
        return total.add_product(rotated, total.constant(wave.real))
    for weight, part in (wave.real, term), (wave.imag, (-term.im).join(term.re)):
        if abs(abs(weight) - 1) < 1e-9:
            total = total + part if weight > 0 else total - part
        elif abs(weight) > 1e-9:
            total = total.add_product(part, total.constant(weight))
    return total


def shifted_dft(x: list[Term], shift: float) -> list[Term]:
    """The DFT at the frequencies k + shift, by decimation in time."""
    size = len(x)
    if size == 1:
        return x
    factor = next(p for p in range(2, size + 1) if size % p == 0)
    parts, out = [shifted_dft(x[i::factor], shift) for i in range(factor)], []
    for k in range(size):
        out.append(parts[0][k % (size // factor)])
        for i in range(1, factor):
            out[k] = _add_turned(out[k], parts[i][k % (size // factor)], i * (k + shift) / size)
    return out


def _dft(builder: Any, x: Any, taper: Any, places: range) -> Iterator[tuple[int, Term]]:
    """The DFT of x at these places, times a taper if one is given.

    The even outputs come first, and the input is read again for the odd ones. That is cheaper than
    holding more values than there are registers.
    """
    factor = 2 - len(places) % 2
    half = len(places) // factor
    for odd in range(factor):
        folded = []
        for n in range(half):
            total, other = read_term(builder, x, places[n]), read_term(builder, x, places[n - half])
            if taper:
                total = total * read_term(builder, taper, places[n])
            if factor == 2:
                other, weight = (
                    -other if odd else other,
                    taper and read_term(builder, taper, places[n - half]),
                )
                total = total.add_product(other, weight) if taper else total + other
            folded.append(total)
        for k, term in enumerate(shifted_dft(folded, odd / 2)):
            yield factor * k + odd, term


def read_term(builder: Any, pointer: Any, index: int) -> Term:
    return Term.of(builder, builder.load(builder.gep(pointer, [cgutils.intp_t(index)])))


@intrinsic
def _columns(
    context: Any, radix: Any, x: Any, taper: Any, twiddles: Any, shift: Any, out: Any
) -> Any:
    """out[8 k + (c + shift) % 8] = twiddles[c, k] DFT_R(taper x at c, c + 8, ...)[k]"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        radix, x, taper, twiddles, shift, out = values
        index = radix.type
        for size in RADICES:
            with (
                builder.if_then(builder.icmp_signed("==", radix, index(size))),
                cgutils.for_range(builder, index(8)) as loop,
            ):
                samples, weights = builder.gep(x, [loop.index]), builder.gep(taper, [loop.index])
                turns = builder.gep(twiddles, [builder.mul(loop.index, radix)])
                target = builder.gep(out, [builder.and_(builder.add(loop.index, shift), index(7))])
                for k, term in _dft(builder, samples, weights, range(0, 8 * size, 8)):
                    rotated = term * read_term(builder, turns, k) if k else term
                    builder.store(rotated.value, builder.gep(target, [index(8 * k)]))

    return types.void(types.intp, x, taper, twiddles, types.intp, out), emit


def _row(wanted: range) -> Any:
    def typed(context: Any, x: Any, out: Any, stride: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            x, out, stride = values
            for k, term in _dft(builder, x, None, range(8)):
                if (place := (k + 4) % 8) in wanted:
                    builder.store(
                        term.value, builder.gep(out, [builder.mul(stride, stride.type(place))])
                    )

        return types.void(x, out, types.intp), emit

    return intrinsic(typed)


_whole_row, _middle_of_row = _row(range(8)), _row(range(2, 6))


@inline
def transform(
    segments: Segments, segment: int, x: Pointer, scratch: Pointer, out: Pointer, whole: bool
) -> None:
    """out[k + N/2] = sum_n taper[n - s] x[n - s] exp(-j 2 pi k n / N), for the segment x at s.

    The phase refers to the block's start, not the segment's, at no cost: the twiddles and a
    rotation of the columns do it. Unless `whole`, only -N/4 <= k < N/4 is computed.
    """
    radix, start = len(segments.taper) // 8, segment * segments.step
    twiddles = at(scalars(segments.twiddles), segment * 8 * radix)
    _columns(radix, x, scalars(segments.taper), twiddles, start, scratch)
    for k in range(radix):
        if whole:
            _whole_row(at(scratch, 8 * k), at(out, k), radix)
        else:
            _middle_of_row(at(scratch, 8 * k), at(out, k), radix)
