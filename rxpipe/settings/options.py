"""Declaring an option once, for the Python API, the command line and settings files."""

import difflib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, Self

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.units import parse_number, parse_seconds

Parser = Callable[[Any], Any]


@dataclass(frozen=True)
class Option:
    parse: Parser
    default: Any
    metavar: str
    help: str
    short: str | None = None


def option(default: Any, parse: Parser, metavar: str, help: str, short: str | None = None) -> Any:
    """A dataclass field. Its default is written as a user would type it."""
    spec = Option(parse, default, metavar, help, short)
    return field(default=None if default is None else parse(default), metadata={"option": spec})


@dataclass(frozen=True)
class Options:
    """A dataclass whose fields are all made by `option`."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {entry.name: entry.metadata["option"] for entry in fields(cls)}

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Take text or Python values. None leaves the default."""
        declared, parsed = cls.declared(), {}
        for name, value in values.items():
            if name not in declared:
                raise InputError(f"unknown option {name[:40]!r}{suggestion(name, declared)}")
            try:
                if value is not None:
                    parsed[name] = declared[name].parse(value)
            except InputError as error:
                raise InputError(f"--{name.replace('_', '-')}: {error}") from None
        return cls(**parsed)


def suggestion(word: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word[:40].lower(), list(known), 1, 0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def within(low: float, high: float, parse: Parser = parse_number) -> Parser:
    def check(value: Any) -> Any:
        if not low <= (number := parse(value)) <= high:
            unit = " s (a bare number is seconds, so write it like 30us)" * (parse is parse_seconds)
            raise InputError(f"must be from {low:g} to {high:g}{unit}, not {value}")
        return number

    return check


def whole(low: float, high: float) -> Parser:
    def check(value: Any) -> int:
        if (number := within(low, high)(value)) != int(number):
            raise InputError(f"must be a whole number, not {value}")
        return int(value) if str(value).isdigit() else int(number)

    return check


def period(value: Any) -> float:
    if not 0 < (seconds := parse_seconds(value)) < 1e9:
        raise InputError(f"must be a time above 0, like 10us, not {value}")
    return seconds


def frequency(value: Any) -> float:
    if 0 < (hertz := within(0, 1e12)(value)) < 20_000:
        raise InputError(f"a bare number is hertz: did you mean {hertz:g}{'MG'[hertz < 20]}?")
    return float(hertz)


def probability(value: Any) -> float:
    with suppress(InputError):
        if 0 < (number := parse_number(value)) < 1:
            return number
    raise InputError(f"a false-alarm probability must lie between 0 and 1, like 1e-6, not {value}")


def flag(value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"must be true or false, not {value!r}")
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, bool | list | dict) or not str(value) or "\0" in str(value):
        raise InputError(f"must be some text, not {value!r}")
    return str(value)


def path(value: Any) -> str:
    """No shell expands a ~ in a settings file."""
    if str(value).startswith("--"):
        raise InputError(f"needs a file name, and {str(value)[:40]} is an option")
    return os.path.expanduser(text(value))


def choice(*names: str) -> Parser:
    def check(value: Any) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise InputError(f"unknown value {str(value)[:40]!r}: choose from {', '.join(names)}")
        return name

    return check


def list_of(parse: Parser) -> Parser:
    def check(value: Any) -> tuple[Any, ...]:
        items = value.split(",") if isinstance(value, str) else value
        parsed = tuple(map(parse, items if isinstance(items, Iterable) else [items]))
        if not parsed:
            raise InputError("the list is empty")
        return parsed

    return check


def lag_sets(value: Any) -> tuple[tuple[float, ...], ...]:
    """`2ns,4ns` for every cycle, or `2ns,4ns/0` for each cycle in turn."""
    if isinstance(value, str):
        value = re.split("[/;]", value)
    elif not isinstance(value, list | tuple) or not any(isinstance(v, list | tuple) for v in value):
        value = [value]
    return tuple(map(list_of(parse_seconds), value))


def pairs(value: Any) -> tuple[tuple[str, str], ...]:
    """`key=value,key=value`, or a mapping."""
    if isinstance(value, Mapping):
        return tuple((str(key), str(item)) for key, item in value.items())
    entries = [entry.partition("=") for entry in str(value).split(",") if entry.strip()]
    if not all(key and equals for key, equals, _ in entries):
        raise InputError(f"write {str(value)[:60]!r} as key=value,key=value")
    return tuple((key.strip(), item.strip()) for key, _, item in entries)


def gains(value: Any) -> tuple[tuple[str, float | None], ...]:
    """`30`, `auto`, or `LNA=20,VGA=10`."""
    if isinstance(value, Mapping) or "=" in str(value):
        return tuple((stage, parse_number(decibels)) for stage, decibels in pairs(value))
    return (("", None if value == "auto" else parse_number(value)),)
