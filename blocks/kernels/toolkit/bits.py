"""Signs of samples as bits, and counting where two runs of bits differ.

Bit 2n is set if the I of sample n is negative, and bit 2n + 1 if its Q is.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.jit import inline
from rxpipe.blocks.kernels.toolkit.vector import LANES, Pointer, intrinsic, shuffle
from rxpipe.blocks.samples import CF32, CS8, CS16, NATIVE

GROUP_SAMPLES = 64
"""Whose signs are taken at once."""
COUNT_BYTES = 64
"""Of bits, that are compared at once."""
_TIES = np.random.default_rng(0).permutation(2 * GROUP_SAMPLES) % 2
"""Where an integer sum of zero counts as negative. Always counting it one way would look like DC."""
_WORDS = ir.VectorType(ir.IntType(64), COUNT_BYTES // 8)


def _load(builder: Any, pointer: Any, byte: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [byte]), kind.as_pointer()), align=1)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(kind, [kind] * len(values)),
        f"llvm.{name}.v{kind.count}{kind.element}",
    )
    return builder.call(function, values)


def _sign_writer(dtype: np.dtype[Any]) -> Any:
    is_float, size = dtype.kind == "f", dtype.itemsize
    count = 4 * LANES // size
    kind = ir.VectorType(ir.FloatType() if is_float else ir.IntType(8 * size), count)
    firsts = range(0, 2 * GROUP_SAMPLES, count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, index, summed, out = values
        word = index.type

        def numbers(first: int, later: Any) -> Any:
            byte = builder.mul(builder.add(index, later), word(2 * size))
            loaded = _load(builder, data, builder.add(byte, word(first * size)), kind)
            return builder.xor(loaded, kind([-128] * count)) if dtype.kind == "u" else loaded

        sums = [cgutils.alloca_once(builder, kind) for _ in firsts]
        for first, total in zip(firsts, sums, strict=True):
            builder.store(numbers(first, word(0)), total)
        with cgutils.for_range(builder, summed, start=word(1)) as loop:
            for first, total in zip(firsts, sums, strict=True):
                both = builder.load(total), numbers(first, loop.index)
                added = builder.fadd(*both) if is_float else _llvm(builder, "sadd.sat", *both)
                builder.store(added, total)
        for first, total in zip(firsts, sums, strict=True):
            if is_float:
                signs = builder.fcmp_ordered("<", builder.load(total), kind(None))
            else:
                limit = kind(_TIES[first : first + count].tolist())
                if dtype.kind == "u":  # Each number was lowered by half a step too much.
                    each = builder.insert_element(
                        kind(None), builder.trunc(summed, kind.element), word(0)
                    )
                    each = shuffle(builder, each, each, [0] * count)
                    limit = builder.sub(
                        builder.and_(limit, builder.not_(each)),
                        builder.lshr(each, kind([1] * count)),
                    )
                signs = builder.icmp_signed("<", builder.load(total), limit)
            target = builder.gep(out, [word(first // 8)])
            mask = builder.bitcast(signs, ir.IntType(count))
            builder.store(mask, builder.bitcast(target, mask.type.as_pointer()), align=1)

    return intrinsic(
        lambda context, data, index, summed, out: (
            types.void(data, types.intp, types.intp, out),
            emit,
        )
    )


_cs8, _cu8, _cs16, _cf32 = map(_sign_writer, NATIVE)


@inline
def store_signs(data: Pointer, kind: int, index: int, summed: int, out: Pointer) -> None:
    """Of a group of native samples from `index` on, each the sum of `summed` in a row."""
    if kind == CS16:
        _cs16(data, index, summed, out)
    elif kind == CF32:
        _cf32(data, index, summed, out)
    elif kind == CS8:
        _cs8(data, index, summed, out)
    else:
        _cu8(data, index, summed, out)


@intrinsic
def count_differences(context: Any, a: Any, b: Any, other: Any, last: Any, mask: Any) -> Any:
    """How many bits of `other` differ from those of `a`, and how many from those of `b`.

    All are pointers to bytes. Of the COUNT_BYTES from byte `last` on, the bits of `mask` count.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, other, last, mask = values
        word, sums = last.type, [cgutils.alloca_once(builder, _WORDS) for _ in range(2)]

        def differences(byte: Any) -> list[Any]:
            theirs = _load(builder, other, byte, _WORDS)
            return [builder.xor(_load(builder, own, byte, _WORDS), theirs) for own in (a, b)]

        kept = _load(builder, mask, word(0), _WORDS)
        for total, bits in zip(sums, differences(last), strict=True):
            builder.store(_llvm(builder, "ctpop", builder.and_(bits, kept)), total)
        with cgutils.for_range_slice(builder, word(0), last, word(COUNT_BYTES)) as (byte, _):
            for total, bits in zip(sums, differences(byte), strict=True):
                counts = _llvm(builder, "ctpop", bits)
                builder.store(builder.add(builder.load(total), counts), total)
        # Both sums cross the lanes together, in the two halves of each word.
        high = builder.shl(builder.load(sums[1]), _WORDS([32] * _WORDS.count))
        both, half = builder.add(builder.load(sums[0]), high), _WORDS.count // 2
        while half:
            halves = (shuffle(builder, both, both, list(range(n, n + half))) for n in (0, half))
            both, half = builder.add(*halves), half // 2
        both = builder.extract_element(both, word(0))
        parts = builder.and_(both, word(2**32 - 1)), builder.lshr(both, word(32))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.int64, 2)(a, b, other, types.intp, mask), emit
