"""Real and complex numbers that hold 8 or 16 lanes at once, for use inside kernels.

They take the usual operators, and mix with scalars. They compile to generic LLVM vectors, which
become AVX on x86-64, NEON on ARM, and plain code elsewhere. No operation here crosses lanes,
so a result does not depend on the lane that computed it.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.numba_internals import cpu_features


def _lane_count() -> int:
    """Tests force it with RXPIPE_LANES. LLVM splits vectors too wide for the processor."""
    forced = os.environ.get("RXPIPE_LANES")
    if not forced:
        return 16 if "+avx512f" in cpu_features() else 8
    if forced not in ("8", "16"):
        raise InputError(f"RXPIPE_LANES must be 8 or 16, not {forced[:40]!r}")
    return int(forced)


LANES = _lane_count()
VECTOR = ir.VectorType(ir.FloatType(), LANES)

Vector = Any
Pointer = Any
intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic


class _Lanes(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"lanes{parts}")


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, VECTOR if kind.parts == 1 else ir.ArrayType(VECTOR, 2))


register_model(_Lanes)(_Model)
REAL, COMPLEX = _Lanes(1), _Lanes(2)


class Term:
    """A real or complex vector while code is being generated. Its operators emit instructions."""

    def __init__(self, builder: Any, *parts: Any) -> None:
        self.builder, self.parts = builder, parts

    @classmethod
    def of(cls, builder: Any, value: Any) -> "Term":
        """Wrap an LLVM value. A scalar goes to every lane."""
        if isinstance(value.type, ir.Aggregate):
            parts = [builder.extract_value(value, index) for index in range(2)]
            return cls(builder, *(cls.of(builder, part).parts[0] for part in parts))
        if isinstance(value.type, ir.IntType):
            value = builder.sitofp(value, VECTOR.element)
        elif isinstance(value.type, ir.DoubleType):
            value = builder.fptrunc(value, VECTOR.element)
        if value.type != VECTOR:
            value = builder.insert_element(VECTOR(None), value, ir.IntType(32)(0))
            value = shuffle(builder, value, value, [0] * LANES)
        return cls(builder, value)

    @property
    def value(self) -> Any:
        if len(self.parts) == 1:
            return self.parts[0]
        pair = self.builder.insert_value(ir.ArrayType(VECTOR, 2)(None), self.parts[0], 0)
        return self.builder.insert_value(pair, self.parts[1], 1)

    @property
    def re(self) -> "Term":
        return Term(self.builder, self.parts[0])

    @property
    def im(self) -> "Term":
        return Term(self.builder, self.parts[1])

    def join(self, imaginary: "Term") -> "Term":
        return Term(self.builder, *self.parts, *imaginary.parts)

    def constant(self, number: float) -> "Term":
        return Term(self.builder, VECTOR([float(np.float32(number))] * LANES))

    def _each(self, name: str, other: "Term") -> "Term":
        emit = getattr(self.builder, name)
        pairs = zip(self.parts, other.parts, strict=True)
        return Term(self.builder, *(emit(a, b, flags=("contract",)) for a, b in pairs))

    def __add__(self, other: "Term") -> "Term":
        return self._each("fadd", other)

    def __sub__(self, other: "Term") -> "Term":
        return self._each("fsub", other)

    def __truediv__(self, other: "Term") -> "Term":
        return self._each("fdiv", other)

    def __neg__(self) -> "Term":
        return Term(self.builder, *map(self.builder.fneg, self.parts))

    def __mul__(self, other: "Term") -> "Term":
        a, b = (self, other) if len(self.parts) >= len(other.parts) else (other, self)
        if len(b.parts) == 2:
            return (a.re * b.re - a.im * b.im).join(a.re * b.im + a.im * b.re)
        return a._each("fmul", Term(self.builder, *b.parts * len(a.parts)))

    def where_above(self, other: "Term", yes: "Term", no: "Term") -> "Term":
        above = self.builder.fcmp_ordered(">", self.value, other.value)
        return Term(self.builder, self.builder.select(above, yes.value, no.value))

    def _call(self, name: str, *others: "Term") -> "Term":
        values = [term.value for term in (self, *others)]
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{LANES}f32"
        )
        return Term(self.builder, self.builder.call(function, values))

    def sqrt(self) -> "Term":
        return self._call("sqrt")

    def magnitude(self) -> "Term":
        return self._call("fabs")

    def rounded(self, most: float) -> "Term":
        """To the nearest whole number within that size."""
        high, low = self.constant(most), self.constant(-most)
        held = high.where_above(self, self, high)
        return held.where_above(low, held, low)._call("rint")

    def add_product(self, a: "Term", b: "Term") -> "Term":
        """self + a b, as nothing but fused multiply-adds."""
        if len(a.parts) == 1:
            return a._call("fmuladd", b, self)
        if len(b.parts) == 1:
            return self.re.add_product(a.re, b).join(self.im.add_product(a.im, b))
        return self.add_product(a, b.re).add_product((-a.im).join(a.re), b.im)


def shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _is_complex(kind: Any) -> bool:
    return bool(kind == COMPLEX) or isinstance(kind, types.Complex)


def _define(emit: Callable[..., Term], result: _Lanes | None = None, name: Any = None) -> Any:
    """Make `emit` callable in kernels. The result is complex if an argument is, unless given."""

    def placeholder() -> None:
        raise TypeError("vector operations exist only inside kernels")

    def typer(*kinds: Any) -> _Lanes | None:
        if name and not any(isinstance(kind, _Lanes) for kind in kinds):
            return None
        return result or (COMPLEX if any(map(_is_complex, kinds)) else REAL)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(*(Term.of(builder, value) for value in values)).value

    typers = {
        1: lambda a: typer(a),
        2: lambda a, b: typer(a, b),
        3: lambda a, b, c: typer(a, b, c),
        4: lambda a, b, c, d: typer(a, b, c, d),
    }
    count = emit.__code__.co_argcount
    type_callable(name or placeholder)(lambda context: typers[count])
    if name:
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(name, *kinds)(lower)
    else:
        lower_builtin(placeholder, *[types.Any] * count)(lower)
    return placeholder


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(Term, f"__{_name}__"), name=getattr(operator, _prefix + _name))

broadcast = _define(lambda a: a)
"""A scalar in every lane."""
real = _define(lambda a: a.re, REAL)
imag = _define(lambda a: a.im, REAL)
join = _define(lambda a, b: a.join(b), COMPLEX)
conj = _define(lambda a: a.re.join(-a.im))
norm = _define(lambda a: a.re * a.re + a.im * a.im, REAL)
"""The squared magnitude."""
add_product = _define(Term.add_product)
add_norm = _define(lambda total, a: total.add_product(a.re, a.re).add_product(a.im, a.im), REAL)
sqrt = _define(Term.sqrt)
where_above = _define(Term.where_above)
"""`where_above(a, b, yes, no)` is `yes` in the lanes where a > b."""
maximum = _define(lambda a, b: a.where_above(b, a, b))
minimum = _define(lambda a, b: b.where_above(a, a, b))


@intrinsic
def any_above(context: Any, values: Any, limit: Any) -> Any:
    """Whether any lane is above the limit. Use it only to skip work that no lane needs."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", *(Term.of(builder, each).value for each in arguments))
        mask = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(above, mask), mask(0))

    return types.boolean(values, limit), emit


@intrinsic
def lane_numbers(context: Any) -> Any:
    return REAL(), lambda *_: VECTOR([float(lane) for lane in range(LANES)])


@intrinsic
def lane_of(context: Any, vector: Any, lane: Any) -> Any:
    return types.float32(REAL, types.intp), lambda c, builder, s, both: builder.extract_element(
        *both
    )


@intrinsic
def address_of(context: Any, array: Any) -> Any:
    """As a number, which a record can hold."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return types.intp(array), emit


@intrinsic
def octets_at(context: Any, address: Any) -> Any:
    kind = types.CPointer(types.uint8)
    return kind(types.intp), lambda c, builder, s, args: builder.inttoptr(*args, cgutils.voidptr_t)


def _view(element: Any) -> Any:
    def view(context: Any, array: Any) -> Any:
        kind = types.CPointer(element or array.dtype)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = values[0]
            if isinstance(array, types.Array):
                data = context.make_array(array)(context, builder, data).data
            return builder.bitcast(data, context.get_value_type(kind))

        return kind(array), emit

    return intrinsic(view)


# Flat, unchecked views of an array or of another view.
reals, complexes, scalars = _view(REAL), _view(COMPLEX), _view(None)
floats, octets = _view(types.float32), _view(types.uint8)


@intrinsic
def at(context: Any, pointer: Any, offset: Any) -> Any:
    """A view that starts `offset` elements later."""
    return pointer(pointer, types.intp), lambda c, builder, s, args: builder.gep(args[0], [args[1]])


def vectors(*shape: int) -> NDArray[np.float32]:
    """An uninitialised array with a last axis of lanes, aligned for `reals` and `complexes`."""
    size = LANES
    for length in shape:
        size *= length
    raw = np.empty(size + 16, np.float32)
    skip = -raw.__array_interface__["data"][0] % 64 // 4
    return raw[skip : skip + size].reshape(*shape, LANES)


def as_vectors(values: NDArray[Any]) -> NDArray[np.float32]:
    """Complex numbers whose last axis is the lanes, for `complexes`."""
    out = vectors(*values.shape[:-1], 2)
    out[..., 0, :], out[..., 1, :] = values.real, values.imag
    return out
