"""Subtracting and matching a tabulated wave in cs16 samples, without turning them into floats.

For each LANES samples a table holds two vectors of int16: the wave w, and then -j w.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rxpipe.blocks.kernels.toolkit.consecutive import pair_products
from rxpipe.blocks.kernels.toolkit.unpack import call_integer_intrinsic
from rxpipe.blocks.kernels.toolkit.vector import COMPLEX, LANES, VECTOR, Term, intrinsic, shuffle

WAVE_SIZE = float(np.iinfo(np.int16).max)
"""The magnitude of w in a table."""
MOST_AMPLITUDE = WAVE_SIZE / 2
_SHORTS, _WIDE = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))


def _address(builder: Any, pointer: Any, vector: Any, skip: int = 0) -> Any:
    return builder.gep(
        builder.bitcast(pointer, _SHORTS.as_pointer()), [builder.add(vector, vector.type(skip))]
    )


def _waves(builder: Any, table: Any, vector: Any) -> list[Any]:
    row = builder.add(vector, vector)
    return [builder.load(_address(builder, table, row, part), align=2) for part in (0, 1)]


def _high_product(builder: Any, wave: Any, factor: Any) -> Any:
    """The upper 16 bits of each product, which is one instruction."""
    one = builder.insert_element(
        _SHORTS(None), builder.trunc(factor, _SHORTS.element), factor.type(0)
    )
    factors = shuffle(builder, one, one, [0] * (2 * LANES))
    product = builder.mul(builder.sext(wave, _WIDE), builder.sext(factors, _WIDE))
    return builder.trunc(builder.lshr(product, _WIDE([16] * (2 * LANES))), _SHORTS)


@intrinsic
def subtract_wave(
    context: Any, source: Any, target: Any, table: Any, vector: Any, real: Any, imag: Any
) -> Any:
    """For one vector of samples: target = source - (real + j imag) w / 2^16.

    One product is subtracted and the other added, so that their rounding down leaves no DC.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target, table, vector, real, imag = values
        wave, rotated = _waves(builder, table, vector)
        tone = builder.sub(
            _high_product(builder, wave, real), _high_product(builder, rotated, imag)
        )
        samples = builder.load(_address(builder, source, vector), align=2)
        rest = call_integer_intrinsic(builder, "ssub.sat", samples, tone)
        builder.store(rest, _address(builder, target, vector), align=2)

    return types.void(source, target, table, types.intp, types.intp, types.intp), emit


@intrinsic
def match_wave(context: Any, source: Any, table: Any, vector: Any) -> Any:
    """For one vector of samples: x w*."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        samples = builder.load(_address(builder, values[0], values[2]), align=2)
        real, imag = (
            Term(builder, builder.sitofp(pair_products(builder, samples, wave), VECTOR))
            for wave in _waves(builder, values[1], values[2])
        )
        return real.join(-imag).value

    return COMPLEX(source, table, types.intp), emit
