"""Emitting the instructions that turn stored integer samples into wider integers or floats."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.vector import VECTOR, Term
from rxpipe.blocks.samples import full_scale


def zero_level(dtype: np.dtype[Any]) -> float:
    """The stored value that stands for zero. For an unsigned type it is the middle of the range."""
    return full_scale(dtype) - 0.5 if dtype.kind == "u" else 0.0


def widen(builder: Any, stored: Any, dtype: np.dtype[Any], bits: int, place: int = 0) -> Any:
    """Take one number of type `dtype` from each element of a vector, as an integer of `bits` bits.

    An element may hold several numbers. `place` says which is taken, counting from the lowest.
    """
    count, stored_bits, number_bits = (
        stored.type.count,
        stored.type.element.width,
        8 * dtype.itemsize,
    )
    wide, is_unsigned = ir.VectorType(ir.IntType(bits), count), dtype.kind == "u"
    if stored_bits == number_bits:
        return (builder.zext if is_unsigned else builder.sext)(stored, wide)
    words = stored if stored_bits == bits else builder.zext(stored, wide)
    at_top = builder.shl(words, wide([bits - number_bits * (place + 1)] * count))
    shift_down = builder.lshr if is_unsigned else builder.ashr
    return shift_down(at_top, wide([bits - number_bits] * count))


def to_floats(builder: Any, stored: Any, dtype: np.dtype[Any], place: int = 0) -> Term:
    """Like `widen`, but the result is a vector of floats that are centred on zero."""
    numbers = Term(builder, builder.sitofp(widen(builder, stored, dtype, 32, place), VECTOR))
    return numbers - numbers.constant(zero_level(dtype)) if dtype.kind == "u" else numbers


def call_integer_intrinsic(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's functions, such as "ssub.sat", on vectors of one integer type."""
    kind = values[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(kind, [kind] * len(values)),
        f"llvm.{name}.v{kind.count}{kind.element}",
    )
    return builder.call(function, values)
