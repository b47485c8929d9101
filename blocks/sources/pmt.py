"""GNU Radio's serialised polymorphic types (PMTs), which are big-endian and carry no length."""

import struct
from typing import Any, NamedTuple

import numpy as np

MAX_DEPTH = 32
MAX_VALUES = 20_000
"""In all that one `Reader` reads."""

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x0D: ">q", 0x0B: ">Q", 0x04: ">d"}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = (
    0x02,
    0x05,
    0x07,
    0x08,
    0x09,
    0x0A,
    0x0C,
)
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


class Malformed(ValueError):
    """Bytes that are not what they should be, or that pass a limit."""


class Pair(NamedTuple):
    first: Any
    rest: Any


class Reader:
    """Reads values one after another. Its time and memory are bounded whatever the bytes."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self._data, self.position, self._budget = memoryview(data), position, MAX_VALUES

    def _take(self, count: int) -> memoryview:
        if count > len(self._data) - self.position:
            raise Malformed("it ends in the middle of a PMT")
        self.position += count
        return self._data[self.position - count : self.position]

    def unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]

    def value(self, depth: int = 0) -> Any:
        self._budget -= 1
        if depth > MAX_DEPTH:
            raise Malformed(f"a PMT is nested deeper than the limit of {MAX_DEPTH}")
        if self._budget < 0:
            raise Malformed(f"it holds more PMT values than the limit of {MAX_VALUES:,}")
        kind = self.unpack("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])
        if kind == _SYMBOL:
            return str(self._take(self.unpack(">H")), "utf-8", "replace")
        if kind == _COMPLEX:
            return complex(self.unpack(">d"), self.unpack(">d"))
        if kind == _PAIR:
            return Pair(self.value(depth + 1), self.value(depth + 1))
        if kind in (_VECTOR, _TUPLE):
            items = [self.value(depth + 1) for _ in range(self.unpack(">I"))]
            return items if kind == _VECTOR else tuple(items)
        if kind == _DICT:
            return self._dict(depth)
        if kind == _UNIFORM and (element := self.unpack("B")) < len(_ELEMENTS):
            dtype, count = np.dtype(">" + _ELEMENTS[element]), self.unpack(">I")
            self._take(self.unpack("B"))
            return np.frombuffer(self._take(count * dtype.itemsize), dtype)
        raise Malformed(f"it holds a PMT of the unknown type {kind:#04x}")

    def _dict(self, depth: int) -> dict[Any, Any]:
        """A chain of cells. Following it in a loop keeps a long dict from counting as deep."""
        entries: dict[Any, Any] = {}
        while True:
            if not isinstance(entry := self.value(depth + 1), Pair):
                raise Malformed("a PMT dict holds an entry that is no pair")
            if isinstance(entry.first, str | int | float):
                entries.setdefault(entry.first, entry.rest)
            if (following := self.unpack("B")) == 0x06:
                return entries
            if following not in (_DICT, _PAIR):
                raise Malformed("a PMT dict does not end properly")


def as_dict(value: Any) -> Any:
    """Up to GNU Radio 3.8.2, a dict is written as a chain of pairs. All else stays as it is."""
    entries: dict[str, Any] = {}
    rest = value
    while (
        isinstance(rest, Pair)
        and isinstance(rest.first, Pair)
        and isinstance(rest.first.first, str)
    ):
        entries.setdefault(rest.first.first, rest.first.rest)
        rest = rest.rest
    return entries if entries and rest is None else value


def dumps(value: Any) -> bytes:
    """Serialise JSON-like data. A list becomes a vector, and None is nil."""
    if value is None or isinstance(value, bool):
        return {True: b"\x00", False: b"\x01", None: b"\x06"}[value]
    if isinstance(value, str):
        raw = value.encode()[:0xFFFF]
        return struct.pack(">BH", _SYMBOL, len(raw)) + raw
    if isinstance(value, int | float):
        kind = 0x04 if isinstance(value, float) else 0x03 if abs(value) < 2**31 else 0x0D
        return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
    if isinstance(value, dict):
        cells = (bytes([_DICT, _PAIR]) + dumps(key) + dumps(item) for key, item in value.items())
        return b"".join(cells) + dumps(None)
    kind = _TUPLE if isinstance(value, tuple) else _VECTOR
    return struct.pack(">BI", kind, len(value)) + b"".join(map(dumps, value))
