"""Vectors whose lanes hold consecutive numbers of one stream, and operations across lanes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.jit import inline
from rxpipe.blocks.kernels.toolkit.lanes import Raw, prefetch
from rxpipe.blocks.kernels.toolkit.unpack import to_floats
from rxpipe.blocks.kernels.toolkit.vector import (
    COMPLEX,
    LANES,
    REAL,
    VECTOR,
    Pointer,
    Term,
    Vector,
    at,
    intrinsic,
    octets,
    shuffle,
)
from rxpipe.blocks.samples import CF32, CS8, CS16, NATIVE

AHEAD_BYTES = 4096
"""How far ahead one stream is fetched. Processors do not cross a page by themselves."""
_EVEN, _ODD = list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2))


def _address(builder: Any, pointer: Any, index: Any, kind: Any = VECTOR) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


@intrinsic
def load(context: Any, pointer: Any, index: Any) -> Any:
    """The float32 numbers from `index` on, at any alignment."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, *values), align=1)

    return REAL(pointer, types.intp), emit


def _integer_loader(dtype: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8 * dtype.itemsize), LANES)
        numbers = builder.load(_address(builder, values[0], values[1], kind), align=1)
        return to_floats(builder, numbers, dtype).value

    return intrinsic(lambda context, pointer, index: (REAL(pointer, types.intp), emit))


_load_int8, _load_uint8, load_int16 = map(_integer_loader, NATIVE[:CF32])
"""Likewise, of integers. `index` counts the pointer's own elements."""


@inline
def load_numbers(data: Pointer, kind: int, index: int) -> Vector:
    """Native numbers as they lie, I, Q, I, Q ..., from number `index` on."""
    if kind == CS16:
        return load_int16(data, 2 * index)
    if kind == CF32:
        return load(data, 4 * index)
    return _load_int8(data, index) if kind == CS8 else _load_uint8(data, index)


def _pair_reader(places: list[int]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        orders = ([place + part for place in places] for part in (0, 1))
        return Term(builder, *(shuffle(builder, values[0], values[1], o) for o in orders)).value

    return intrinsic(lambda context, first, second: (COMPLEX(REAL, REAL), emit))


from_pairs = _pair_reader(_EVEN)
"""The complex numbers that lie as I, Q, I, Q ... in two real vectors."""
from_pairs_in_turn = _pair_reader([lane - lane % 2 + lane % 2 * LANES for lane in range(LANES)])
"""Likewise, with one from each vector in turn."""


@intrinsic
def store(context: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(builder, *values[:2]), align=4)

    return types.void(pointer, types.intp, REAL), emit


@intrinsic
def store_pairs(context: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """A complex vector, as the complex64 numbers from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = Term.of(builder, values[2]).parts
        order = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
        pairs = shuffle(builder, parts[0], parts[1], order)
        builder.store(pairs, _address(builder, values[0], values[1], pairs.type), align=4)

    return types.void(pointer, types.intp, COMPLEX), emit


def _over_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, half = values[0], LANES // 2
        while half:
            halves = (shuffle(builder, value, value, list(range(n, n + half))) for n in (0, half))
            value, half = combine(builder, *halves), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda context, vector: (types.float32(REAL), emit))


reduce_sum = _over_lanes(lambda builder, a, b: builder.fadd(a, b))
"""The sum of a real vector's lanes."""
reduce_max = _over_lanes(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)


@intrinsic
def sum_pairs(context: Any, vectors: Any) -> Any:
    """Lane i is the sum of the complex numbers that lie as I, Q, I, Q ... in `vectors[i]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(builder.gep(values[0], [cgutils.intp_t(i)])) for i in range(LANES)]
        orders = [[4 * (i // 2) + i % 2 + skip for i in range(LANES)] for skip in (0, 2)]
        while len(rows) > 2:
            rows = [
                builder.fadd(*(shuffle(builder, a, b, order) for order in orders))
                for a, b in zip(rows[::2], rows[1::2], strict=True)
            ]
        return Term(
            builder, *(shuffle(builder, rows[0], rows[1], order) for order in (_EVEN, _ODD))
        ).value

    return COMPLEX(vectors), emit


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Of a square of LLVM vectors."""
    half = LANES // 2
    orders = [[skip + i // 2 + i % 2 * LANES for i in range(LANES)] for skip in (0, half)]
    for _ in range(LANES.bit_length() - 1):
        rows = [shuffle(builder, rows[i], rows[i + half], o) for i in range(half) for o in orders]
    return rows


def _sample_loader(dtype: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, index = values
        index, bits = builder.mul(index, index.type(2 * dtype.itemsize)), 8 * dtype.itemsize
        if dtype.kind == "f":
            pairs = ir.VectorType(VECTOR.element, 2 * LANES)
            both = builder.load(_address(builder, data, index, pairs), align=1)
            return Term(builder, *(shuffle(builder, both, both, o) for o in (_EVEN, _ODD))).value
        kind = ir.VectorType(ir.IntType(2 * bits), LANES)
        pairs = builder.load(_address(builder, data, index, kind), align=1)
        i, q = (to_floats(builder, pairs, dtype, place) for place in (0, 1))
        return i.join(q).value

    return intrinsic(lambda context, data, index: (COMPLEX(data, types.intp), emit))


_cs8, _cu8, _cs16, _cf32 = map(_sample_loader, NATIVE)


@inline
def sample_bytes(kind: int) -> int:
    return 8 if kind == CF32 else 4 if kind == CS16 else 2


class Cursor(NamedTuple):
    """Native samples from some place on. Kernels read them times `gain`."""

    data: Pointer
    kind: int
    gain: np.float32


@inline
def cursor_at(x: Raw | Cursor, first: int) -> Cursor:
    return Cursor(at(octets(x.data), first * sample_bytes(x.kind)), x.kind, x.gain)


@inline
def cursor_of(pairs: Pointer) -> Cursor:
    """Of a kernel's own floats, stored as I, Q, I, Q ..."""
    return Cursor(octets(pairs), CF32, np.float32(1))


@inline
def load_samples(data: Pointer, kind: int, index: int) -> Vector:
    """The samples from `index` on, of the native type `kind`, from a pointer to bytes."""
    if kind == CS16:
        return _cs16(data, index)
    if kind == CF32:
        return _cf32(data, index)
    return _cs8(data, index) if kind == CS8 else _cu8(data, index)


def _every_other(order: list[int]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (Term.of(builder, value).parts for value in values)
        return Term(builder, *(shuffle(builder, a[i], b[i], order) for i in (0, 1))).value

    return intrinsic(lambda context, first, second: (COMPLEX(COMPLEX, COMPLEX), emit))


even_lanes, odd_lanes = _every_other(_EVEN), _every_other(_ODD)
"""These take every other number of two complex vectors in a row."""


def _words(builder: Any, data: Any, sample: Any) -> Any:
    """The int16 numbers of LANES cs16 samples."""
    kind = ir.VectorType(ir.IntType(16), 2 * LANES)
    return builder.load(_address(builder, data, builder.mul(sample, sample.type(4)), kind), align=1)


def _add_neighbours(builder: Any, wide: Any) -> Any:
    return builder.add(*(shuffle(builder, wide, wide, order) for order in (_EVEN, _ODD)))


def _widened(builder: Any, words: Any) -> Any:
    return builder.sext(words, ir.VectorType(ir.IntType(32), 2 * LANES))


def pair_products(builder: Any, a: Any, b: Any) -> Any:
    """Of int16 vectors: the sums of neighbouring products, which is one multiply-add."""
    return _add_neighbours(builder, builder.mul(_widened(builder, a), _widened(builder, b)))


def square_sums(builder: Any, words: Any) -> Term:
    # A full-scale sample gives 2^31, which wraps to its negative.
    return Term(builder, builder.sitofp(pair_products(builder, words, words), VECTOR)).magnitude()


@intrinsic
def split_cs16(context: Any, data: Any, even: Any, odd: Any) -> Any:
    """Of twice LANES samples, store the even ones and the odd ones. All three point to bytes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind, word = ir.VectorType(ir.IntType(32), LANES), cgutils.intp_t
        a, b = (builder.bitcast(_words(builder, values[0], word(n)), kind) for n in (0, LANES))
        for order, target in zip((_EVEN, _ODD), values[1:], strict=True):
            builder.store(
                shuffle(builder, a, b, order), _address(builder, target, word(0), kind), align=1
            )

    return types.void(data, even, odd), emit


@intrinsic
def store_cs16(context: Any, data: Any, index: Any, vector: Any) -> Any:
    """A complex vector, rounded and clipped, as the samples from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind, value = ir.VectorType(ir.IntType(32), LANES), Term.of(builder, values[2])
        i, q = (
            builder.fptosi(part.rounded(2**15 - 1).value, kind) for part in (value.re, value.im)
        )
        both = builder.or_(
            builder.and_(i, kind([0xFFFF] * LANES)), builder.shl(q, kind([16] * LANES))
        )
        byte = builder.mul(values[1], values[1].type(4))
        builder.store(both, _address(builder, values[0], byte, kind), align=1)

    return types.void(data, types.intp, COMPLEX), emit


def cs16_filter(places: list[int]) -> Any:
    """A function of what `split_cs16` stored, and of a tap for each place: LANES outputs in a row.

    A tap is two pairs of int16, which weigh a sample's I and Q for each part of the output.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, kind = cgutils.intp_t, ir.VectorType(ir.IntType(32), LANES)
        sums = [kind(None), kind(None)]
        for n, place in enumerate(places):
            samples = _words(builder, values[place % 2], word(place // 2))
            for part in range(2):
                pair = builder.load(
                    _address(builder, values[2], word(8 * n + 4 * part), kind.element)
                )
                pairs = builder.insert_element(kind(None), pair, word(0))
                weights = builder.bitcast(shuffle(builder, pairs, pairs, [0] * LANES), samples.type)
                sums[part] = builder.add(sums[part], pair_products(builder, samples, weights))
        return Term(builder, *(builder.sitofp(each, VECTOR) for each in sums)).value

    return intrinsic(lambda context, even, odd, taps: (COMPLEX(even, odd, taps), emit))


@intrinsic
def _cs16_pairs(context: Any, data: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, index = values
        a, b = (_words(builder, data, builder.add(index, index.type(n))) for n in (0, LANES))
        parts = [shuffle(builder, a, b, list(range(part, 4 * LANES, 2))) for part in (0, 1)]
        sums = (_add_neighbours(builder, _widened(builder, part)) for part in parts)
        return Term(builder, *(builder.sitofp(each, VECTOR) for each in sums)).value

    return COMPLEX(data, types.intp), emit


@inline
def load_pair_sums(data: Pointer, kind: int, index: int) -> Vector:
    """Twice as many samples from `index` on, with each two added."""
    if kind == CS16:
        return _cs16_pairs(data, index)
    first, second = load_samples(data, kind, index), load_samples(data, kind, index + LANES)
    return even_lanes(first, second) + odd_lanes(first, second)


@intrinsic
def fetch_ahead(context: Any, data: Any, byte: Any) -> Any:
    """Ask for a byte that will be needed soon. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        prefetch(builder, builder.gep(values[0], [values[1]]))

    return types.void(data, types.intp), emit
