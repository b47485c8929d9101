"""The numeric variables of a MATLAB file of version 5 to 7, mapped rather than loaded."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import unpacked
from rxpipe.blocks.formats.layout import fields
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.mapping import MappedFile

MAX_VARIABLES = 1000
MATRIX, COMPRESSED, STRUCT, IS_COMPLEX = 14, 15, 2, 0x800
_SCALARS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = {
    6: "f8",
    7: "f4",
    8: "i1",
    9: "u1",
    10: "i2",
    11: "u2",
    12: "i4",
    13: "u4",
    14: "i8",
    15: "u8",
}


class Variable(NamedTuple):
    size: int
    load: Callable[[], tuple[MappedFile, list[Samples]]]
    """Gives its real part and any imaginary one, and the file that they lie in."""


def _elements(file: MappedFile, order: str, at: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Each one's type, offset and size."""
    for _ in range(MAX_VARIABLES):
        if at >= stop:
            return
        kind, size = fields(file, at, order + "II")
        if kind >> 16:  # A small one shares its tag.
            yield kind & 0xFFFF, at + 4, min(4, kind >> 16)
            size = 0
        elif at + 8 + size > stop:
            raise InputError(f"{file.path} is damaged, or was cut short within a variable")
        else:
            yield kind, at + 8, size
        at += 8 + size + (0 if kind == COMPRESSED else -size % 8)
    raise InputError(f"{file.path} has more variables than the limit of {MAX_VARIABLES:,}")


def _inflated(file: MappedFile, at: int, size: int) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    try:
        for start in range(at, at + size, 2**14):
            yield stream.decompress(file.read(start, min(2**14, at + size - start)))
    except zlib.error as error:
        raise InputError(f"{file.path} is damaged: {error}") from None
    if not stream.eof:
        raise InputError(f"{file.path} is damaged: a compressed variable does not end")


def variables(file: MappedFile) -> dict[str, Variable]:
    order, found, used = "<" if file.read(126, 2) == b"IM" else ">", dict[str, Variable](), 0
    for kind, at, size in _elements(file, order, 128, len(file)):
        own = file
        if kind == COMPRESSED:
            own = unpacked.mapped(file.path, _inflated(file, at, size))
            unpacked.check_room(file.path, used := used + len(own))
            kind, at, size = next(_elements(own, order, 0, len(own)))
        if kind == MATRIX:
            found |= _matrix(own, order, at, size, None)
    return found


def _matrix(
    file: MappedFile, order: str, at: int, size: int, label: str | None
) -> dict[str, Variable]:
    """A numeric array, or those among the fields of a struct."""
    parts = list(_elements(file, order, at, at + size))
    if len(parts) < 4 or parts[1][2] > 64:
        return {}
    (flags,), shape = (
        fields(file, parts[0][1], order + "I"),
        fields(file, parts[1][1], f"{order}{parts[1][2] // 4}I"),
    )
    name = label or file.read(parts[2][1], min(64, parts[2][2])).decode(errors="replace")
    if flags & 0xFF == STRUCT and not label and math.prod(shape) == 1 and len(parts) > 5:
        (width,), found = fields(file, parts[3][1], order + "I"), dict[str, Variable]()
        for index, (_, start, length) in enumerate(parts[5:]):
            key = file.read(parts[4][1] + index * width, min(width, 64)).partition(b"\0")[0]
            found |= _matrix(file, order, start, length, f"{name}.{key.decode(errors='replace')}")
        return found
    # One with no name is the workspace that goes with a function handle or an object.
    if flags & 0xFF not in _CLASSES or not math.prod(shape) or not name:
        return {}
    if len(parts) != 4 + bool(flags & IS_COMPLEX):
        raise InputError(f"{file.path} is damaged within {name!r}")
    return {
        name: Variable(
            math.prod(shape), partial(_load, file, order, parts[3:], shape, _CLASSES[flags & 0xFF])
        )
    }


def _load(
    file: MappedFile,
    order: str,
    parts: list[tuple[int, int, int]],
    shape: tuple[int, ...],
    own: str,
) -> tuple[MappedFile, list[Samples]]:
    arrays: list[Samples] = []
    for kind, at, size in parts:
        if kind not in _SCALARS or size != math.prod(shape) * np.dtype(_SCALARS[kind]).itemsize:
            raise InputError(f"{file.path} is damaged: an array's size and shape disagree")
        arrays.append(np.ndarray(shape, order + _SCALARS[kind], file.bytes, at, order="F"))
    if math.prod(shape) == 1 or all(_SCALARS[kind] == own for kind, _, _ in parts):
        return file, arrays
    # MATLAB stores whole numbers in the narrowest type that holds them.
    each = unpacked.PIECE_BYTES // 8
    flat = [array.reshape(-1, order="F") for array in arrays]
    file = unpacked.mapped(
        file.path,
        (a[n : n + each].astype(own).tobytes() for a in flat for n in range(0, len(a), each)),
    )
    return file, [
        part.reshape(shape, order="F") for part in np.split(file.bytes.view(own), len(flat))
    ]
