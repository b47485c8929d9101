"""Signs of samples as bits, and vectors of 64-bit words to work on them with.

Bit 2n is set if the I of sample n is positive, and bit 2n + 1 if its Q is. For integer samples, the
bytes are stored in the order in which x86 packs two vectors. `load_signs` sorts them more cheaply.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, square_sums
from rxpipe.blocks.kernels.toolkit.jit import inline
from rxpipe.blocks.kernels.toolkit.unpack import call_integer_intrinsic, widen, zero_level
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    REAL,
    Pointer,
    Term,
    Vector,
    intrinsic,
    shuffle,
)
from rxpipe.blocks.samples import CF32, CS8, CS16, NATIVE

GROUP_SAMPLES = 64
"""The signs of so many samples are taken at once."""
WORDS = LANES // 2
"""A vector holds so many 64-bit words."""
_PACKED = np.arange(LANES // 2).reshape(2, -1).T.ravel()
"""The order of the bytes of two vectors' signs: one of each in turn."""
_TIES = np.random.default_rng(0).permutation(2 * GROUP_SAMPLES) % 2
"""Where an integer sum of zero counts as negative. Counted all one way, ties would look like DC."""
_WORDS = ir.VectorType(ir.IntType(64), WORDS)


def _load(builder: Any, pointer: Any, byte: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [byte]), kind.as_pointer()), align=1)


def _saturated_bytes(builder: Any, vector: Any) -> Any:
    count = vector.type.count
    held = call_integer_intrinsic(builder, "smax", vector, vector.type([-128] * count))
    held = call_integer_intrinsic(builder, "smin", held, vector.type([127] * count))
    return builder.trunc(held, ir.VectorType(ir.IntType(8), count))


def _group_reader(dtype: np.dtype[Any]) -> Any:
    is_float, size = dtype.kind == "f", dtype.itemsize
    count = LANES if is_float else 2 * LANES
    order = np.arange(2 * count) if is_float else (8 * _PACKED[:, None] + np.arange(8)).ravel()
    kind = ir.VectorType(ir.FloatType() if is_float else ir.IntType(16), count)
    # Eight bits are widened, which leaves room for a fraction of DC.
    scale = 16 if size == 1 else 1

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, index, gain, dc, summed, out = values
        word, gain, dc = index.type, Term.of(builder, gain), Term.of(builder, dc)

        def numbers(first: int, later: Any) -> Any:
            byte = builder.add(
                builder.mul(builder.add(index, later), word(2 * size)), word(first * size)
            )
            if size > 1:
                return _load(builder, data, byte, kind)
            narrow = _load(builder, data, byte, ir.VectorType(ir.IntType(8), count))
            return builder.mul(widen(builder, narrow, dtype, 16), kind([scale] * count))

        def zero(times: Any) -> Any:
            """What the sum of so many samples is, as stored, if there is only DC."""
            middle = gain.constant(zero_level(dtype))
            parts = [
                (part / gain if is_float else part + middle)
                * gain.constant(scale)
                * Term.of(builder, times)
                for part in (dc.re, dc.im)
            ]
            if not is_float:
                parts = [part.rounded(2**15 - 2) for part in parts]
            both = shuffle(builder, parts[0].value, parts[1].value, [0, LANES] * (count // 2))
            return both if is_float else builder.fptosi(both, kind)

        def norms(stored: Any) -> Term:
            if is_float:
                value = (Term(builder, stored) - Term(builder, zero(word(1)))) * gain
                return value * value
            return square_sums(
                builder, call_integer_intrinsic(builder, "ssub.sat", stored, zero(word(1)))
            )

        def store_signs(first: int, vectors: list[Any]) -> None:
            sums = [cgutils.alloca_once_value(builder, each) for each in vectors]
            with cgutils.for_range(builder, summed, start=word(1)) as loop:
                for n, total in enumerate(sums):
                    both = builder.load(total), numbers(first + n * count, loop.index)
                    added = (
                        builder.fadd(*both)
                        if is_float
                        else call_integer_intrinsic(builder, "sadd.sat", *both)
                    )
                    builder.store(added, total)
            subtract = (
                builder.fsub if is_float else partial(call_integer_intrinsic, builder, "ssub.sat")
            )
            a, b = (subtract(builder.load(total), zero(summed)) for total in sums)
            joined = shuffle(builder, a, b, order.tolist())
            if is_float:
                positive = builder.fcmp_ordered(">=", joined, joined.type(None))
            else:
                packed = _saturated_bytes(builder, joined)
                ties = packed.type((_TIES[first + order] - 1).tolist())
                positive = builder.icmp_signed(">", packed, ties)
            mask = builder.bitcast(positive, ir.IntType(2 * count))
            target = builder.bitcast(builder.gep(out, [word(first // 8)]), mask.type.as_pointer())
            builder.store(mask, target, align=1)

        energies: list[Term] = []
        for first in range(0, 2 * GROUP_SAMPLES, 2 * count):  # Two vectors are packed as one is.
            vectors = [numbers(first + n, word(0)) for n in (0, count)]
            energies.append(norms(vectors[0]) + norms(vectors[1]))
            with builder.if_then(builder.icmp_signed(">", summed, word(0))):
                store_signs(first, vectors)
            energies = [reduce(operator.add, energies)]
        return (energies[0] * gain.constant(scale**-2)).value

    def typed(
        context: Any, data: Any, index: Any, gain: Any, dc: Any, summed: Any, out: Any
    ) -> Any:
        return REAL(data, types.intp, gain, dc, types.intp, out), emit

    return intrinsic(typed)


_cs8, _cu8, _cs16, _cf32 = map(_group_reader, NATIVE)


@inline
def read_group(x: Cursor, kind: int, index: int, dc: complex, summed: int, out: Pointer) -> Vector:
    """A group of samples from `index` on, less `dc`. The lanes of the result add up to its energy.

    Unless `summed` is 0, the signs of the sums of so many in a row go to `out`.
    """
    if kind == CS16:
        return _cs16(x.data, index, x.gain, dc, summed, out)
    if kind == CF32:
        return _cf32(x.data, index, x.gain, dc, summed, out)
    if kind == CS8:
        return _cs8(x.data, index, x.gain, dc, summed, out)
    return _cu8(x.data, index, x.gain, dc, summed, out)


class _Words(types.Type):  # type: ignore[misc]
    """They take &, |, ^, +, << and >>, word by word. A number goes to every word."""


@register_model(_Words)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Words) -> None:
        super().__init__(manager, kind, _WORDS)


_TYPE = _Words("words")


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _WORDS:
        return value
    one = builder.insert_element(_WORDS(None), value, value.type(0))
    return shuffle(builder, one, one, [0] * WORDS)


def _define(name: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    type_callable(name)(lambda context: lambda a, b: _TYPE if a == _TYPE else None)
    lower_builtin(name, _Words, _Words)(lower)
    lower_builtin(name, _Words, types.Integer)(lower)


for _name in ("and_", "or_", "xor", "add"):
    _define(getattr(operator, _name), _name)
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")


@intrinsic
def load_words(context: Any, pointer: Any, index: Any) -> Any:
    """From element `index` of any view on."""
    return _TYPE(pointer, types.intp), lambda c, builder, s, args: _load(
        builder, args[0], args[1], _WORDS
    )


@intrinsic
def _load_packed(context: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _load(builder, values[0], values[1], ir.VectorType(ir.IntType(8), 8 * WORDS))
        order = np.arange(8 * WORDS).reshape(-1, len(_PACKED))[:, np.argsort(_PACKED)]
        return builder.bitcast(shuffle(builder, stored, stored, order.ravel().tolist()), _WORDS)

    return _TYPE(pointer, types.intp), emit


@inline
def load_signs(pointer: Pointer, index: int, kind: int) -> Any:
    """Like `load_words`, of what `read_group` stored for this kind of samples."""
    return load_words(pointer, index) if kind == CF32 else _load_packed(pointer, index)


@intrinsic
def store_words(context: Any, pointer: Any, index: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = builder.bitcast(builder.gep(values[0], [values[1]]), _WORDS.as_pointer())
        builder.store(values[2], target, align=1)

    return types.void(pointer, types.intp, _TYPE), emit


@intrinsic
def count_bits(context: Any, words: Any) -> Any:
    return _TYPE(_TYPE), lambda c, builder, s, args: call_integer_intrinsic(builder, "ctpop", *args)


@intrinsic
def word_sum(context: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = (
            ir.FunctionType(_WORDS.element, [_WORDS]),
            f"llvm.vector.reduce.add.v{WORDS}i64",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return types.int64(_TYPE), emit
