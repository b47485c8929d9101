"""Handing a named tuple to compiled code as one pointer.

numba takes a tuple apart in every call, field by field and array by array. For a job's plan and
work space that costs more than a frame may spend in the interpreter, and slows the compiler too.
A reference reads like its tuple, in Python and in kernels alike.
"""

import hashlib
import sys
from functools import cache, partial, reduce
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

from rxpipe.blocks.kernels.toolkit.numba_internals import define_fields
from rxpipe.blocks.kernels.toolkit.vector import intrinsic
from rxpipe.blocks.samples import Record

Fields = TypeVar("Fields", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


class _ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        """Each field has its first word and its type."""
        self.fields = fields
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:8]}")


class _Reference:
    """Its words hold a number, or the address of a record, a tuple or an array and its shape."""

    def __init__(self, values: Any) -> None:
        words: list[int] = []
        fields = {}
        for name, value in values._asdict().items():
            value = _Reference(value) if isinstance(value, tuple) else value
            setattr(self, name, value)
            kind, own = _describe(value)
            fields[name] = len(words), kind
            words += own
        self._words = np.array(words, np.int64)
        self._address = self._words.ctypes.data
        self._numba_type_ = _reference_type(type(values).__name__, tuple(fields.items()))


@cache
def _reference_type(name: str, fields: tuple[tuple[str, tuple[int, Any]], ...]) -> _ReferenceType:
    for field, _ in fields:
        _declare_field(field)
    return _ReferenceType(name, dict(fields))


@cache
def _type_of(dtype: np.dtype[Any], axes: int) -> Any:
    """numba takes long to make a type, and every thread of every run needs hundreds."""
    element = numba.from_dtype(dtype)
    return types.Array(element, axes, "C") if axes else element


def _describe(value: Any) -> tuple[Any, list[int]]:
    if isinstance(value, _Reference):
        return value._numba_type_, [value._address]
    if isinstance(value, np.void):
        return _type_of(value.dtype, 0), [cast(Any, value.base).ctypes.data]
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return _type_of(value.dtype, value.ndim), [value.ctypes.data, *value.shape]
    number = np.asarray(value)
    word = int.from_bytes(number.tobytes().ljust(8, b"\0"), sys.byteorder, signed=True)
    return _type_of(number.dtype, 0), [word]


def by_reference(values: Fields) -> Fields:
    """Fields are numbers, contiguous arrays, results of `new_record`, and further named tuples."""
    return cast(Fields, _Reference(values))


def new_record(dtype: np.dtype[Any]) -> Record:
    """Named numbers that kernels can change. They start at zero."""
    return np.zeros(1, dtype)[0]


@intrinsic
def copy_record(context: Any, target: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cgutils.raw_memcpy(builder, values[0], values[1], _WORD(target.size), 1)

    return (types.void(target, source), emit) if target == source else None


register_model(_ReferenceType)(models.OpaqueModel)


@unbox(_ReferenceType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _field_type(owner: _ReferenceType, name: str) -> Any:
    return owner.fields[name][1] if name in owner.fields else None


def _get_field(context: Any, builder: Any, owner: _ReferenceType, value: Any, name: str) -> Any:
    first, kind = owner.fields[name]
    words = builder.bitcast(value, _WORD.as_pointer())

    def read(word: int, element: Any) -> Any:
        address = builder.gep(words, [_WORD(first + word)])
        loaded = builder.load(builder.bitcast(address, element.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if kind == types.boolean:
        return cgutils.is_not_null(builder, read(0, _WORD))
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    shape = [read(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = cgutils.create_struct_proxy(kind)(context, builder)  # Its other members stay null.
    array.data, array.itemsize = read(0, element.as_pointer()), strides[-1]
    array.shape = cgutils.pack_array(builder, shape)
    array.strides = cgutils.pack_array(builder, strides)
    array.nitems = reduce(partial(builder.mul, flags=["nsw"]), shape)
    return array._getvalue()


_declare_field = define_fields(_ReferenceType, _field_type, _get_field)
