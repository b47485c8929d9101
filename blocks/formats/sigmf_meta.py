"""SigMF metadata: parsing it within limits, and reading its fields with clear errors."""

import json
import math
from typing import Any

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.text import decode
from rxpipe.blocks.units import parse_number

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 64
MAX_OBJECTS, MAX_ITEMS = 500_000, 3_000_000
"""Each takes far more memory than its text."""


class Fields:
    """One JSON object of the metadata."""

    def __init__(self, values: Any, file: str, place: str) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{file} is not SigMF metadata: {place} is missing or is no object")
        self.values: dict[str, Any] = values
        self._file = file

    def _bad(self, key: str, wanted: str) -> InputError:
        return InputError(
            f"{self._file}: {key} is {repr(self.values[key])[:40]}, which is not {wanted}"
        )

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if not isinstance(value, str | None):
            raise self._bad(key, "text")
        return value

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        try:
            return None if value is None else parse_number(value)
        except InputError:
            raise self._bad(key, "a number") from None

    def count(self, key: str, default: int = 0) -> int:
        value = self.values.get(key)
        if value is None:
            return default
        number = value if type(value) is int else self.number(key)
        if number is None or not 0 <= number < 2**62 or number != math.floor(number):
            raise self._bad(key, "a whole number from 0")
        return int(number)

    def time(self, key: str) -> int | None:
        text = self.text(key)
        try:
            return parse_time(text) if text else None
        except (ValueError, OverflowError):
            raise self._bad(key, "a time like 2025-01-31T12:00:00.5Z") from None


class Metadata:
    def __init__(self, raw: bytes, name: str) -> None:
        if raw.count(b"{") + raw.count(b"[") > MAX_OBJECTS or raw.count(b",") > MAX_ITEMS:
            raise InputError(
                f"{name} passes the limit of {MAX_OBJECTS:,} objects or {MAX_ITEMS:,} items"
            )
        too_deep = InputError(f"{name} is nested deeper than the limit of {MAX_DEPTH} levels")
        text = decode(raw, name)
        if not text.strip():
            raise InputError(f"{name} is empty")
        try:
            document = json.loads(text)
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise InputError(f"{name} is not valid JSON: {error}") from None
        if _depth(document) > MAX_DEPTH:
            raise too_deep
        self.name = name
        self.document = Fields(document, name, "the top level").values
        self.globals = Fields(document.get("global"), name, '"global"')
        self.captures = self.objects("captures") or [Fields({}, name, "")]
        # Writers disagree on whether indices count from core:offset. The first capture shows which.
        offset = self.globals.count("core:offset")
        self.first_index = offset if self.captures[0].count("core:sample_start") >= offset else 0

    def objects(self, key: str) -> list[Fields]:
        found = self.document.get(key) or []
        if not isinstance(found, list):
            raise InputError(f'{self.name} is not SigMF metadata: "{key}" is no list')
        return [Fields(entry, self.name, f'an entry of "{key}"') for entry in found]


def _depth(document: Any) -> int:
    depth, level = 0, [document]
    while level := [node for node in level if isinstance(node, dict | list)]:
        depth += 1
        level = [
            child for node in level for child in (node.values() if isinstance(node, dict) else node)
        ]
    return depth
