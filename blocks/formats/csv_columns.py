"""What a CSV's titles say: which columns are time, I and Q, and its rate and frequency."""

import re
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.csv_table import CsvTable, number
from rxpipe.blocks.sources.base import Hints

INTERVALS = ("sampleinterval", "xincrement", "xinc", "increment", "xdelta")
RATES = ("ch1clock", "clock", "samplerate", "samplingrate", "fs")
CENTERS = (
    "iqcenterfrequency",
    "inputcenter",
    "ch1centerfrequency",
    "centerfrequency",
    "centerfreq",
)
PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "n": 1e-9, "p": 1e-12}
PREFIXES |= dict.fromkeys("u\u00b5\u03bc\ufffd", 1e-6)  # A code page's micro sign is no UTF-8.
_WORDS = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_BASES = "s|secs?|seconds?|V|[Vv]olts?|Hz|S/s|Sa/s|SPS|[Ss]ps"
_UNIT = re.compile(rf"(?:^|[\s(\[/_])({'|'.join([*_WORDS, *PREFIXES])})(?:{_BASES})[)\]]?$")
_I = re.compile(r"(.*[\W_])?(i|re|real|in.?phase)(\d+|\W.*|_.*|data|part|teil)?", re.IGNORECASE)
_Q = re.compile(r"(.*[\W_])?(q|im|imag\w*|quad\w*)(\d+|\W.*|_.*|data)?", re.IGNORECASE)


class Column(NamedTuple):
    place: int
    """Among those that hold numbers."""
    title: str
    scale: float | None
    """Of its unit, if it has one."""

    def __str__(self) -> str:
        return repr(self.title[:30]) if self.title else f"column {self.place + 1}"


class Reading(NamedTuple):
    time: Column | None
    samples: list[Column]
    """One real column, or I and Q."""
    alternates: bool
    """Whether I and Q take turns in one column."""
    hint: str
    """How to ask for another reading, if this one is a guess."""

    def __str__(self) -> str:
        time = f"{self.time} as time, and " if self.time else ""
        if len(self.samples) == 2:
            return f"{time}{self.samples[0]} as I and {self.samples[1]} as Q"
        return (
            f"{time}{self.samples[0]} as {'I and Q in turn' if self.alternates else 'real samples'}"
        )


def _scale(text: str) -> float | None:
    match = _UNIT.search(text)
    return PREFIXES[_WORDS.get(match[1], match[1])] if match else None


def stated(table: CsvTable, names: tuple[str, ...]) -> float | None:
    """A setting stands after its name, or below it. Its unit may follow either."""
    rows = table.early_rows
    for place, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=False), 1):
        for n, cell in enumerate(row):
            if re.sub("[^a-z0-9]", "", _UNIT.sub("", cell).lower()) in names:
                over_samples = place >= len(table.titles) and n in table.columns
                under = [] if over_samples else below[n : n + 1]
                values = filter(None, map(number, [*row[n + 1 : n + 2], *under]))
                scale = _scale(cell) or _scale("".join(row[n + 2 : n + 3])) or 1
                return next((value * scale for value in values), None)
    return None


def _columns(table: CsvTable) -> list[Column]:
    """From the last row of names, and a row of units that may follow it."""
    rows = [row + [""] * (table.columns[-1] + 1) for row in table.titles[-2:]]
    cells = [[row[place].lstrip("#% ") for place in table.columns] for row in rows]
    if table.titles and table.titles[-1][0] in ("#", "%") and not table.separator:
        cells = [(rows[-1][1:])[: len(table.columns)]]
    blank = [""] * len(table.columns)
    names, units = cells[-1] if cells else blank, blank
    if len(cells) == 2 and all(cells[0][1:]) and any(map(_is_unit, names)):
        names, units = cells
    if any(number(name) is not None for name in names) or not all(names[1:]):
        names = blank  # That row is a setting.
    return [
        Column(n, name, _scale(unit) or _scale(name))
        for n, (name, unit) in enumerate(zip(names, units, strict=True))
    ]


def _is_unit(cell: str) -> bool:
    return bool(cell) and not _UNIT.sub("", cell).strip("([ ")


def _time_column(table: CsvTable, columns: list[Column]) -> Column | None:
    """The first, if it rises. It may follow one that counts the rows."""
    steps = [np.diff(values[np.isfinite(values)]) for values in table.start.T[:2]]
    rises = [len(own) > 0 and own.min() >= 0 and own.sum() > 0 for own in steps]
    if len(columns) > 2 and all(rises) and np.all(steps[0] == 1):
        return columns[1]
    return columns[0] if len(columns) > 1 and rises[0] else None


def reading_of(table: CsvTable, hints: Hints) -> Reading:
    columns = _columns(table)
    time = _time_column(table, columns)
    data = columns[time.place + 1 :] if time else columns
    if hints.variable:
        if hints.rx_channel:
            raise InputError(f"{table.path}: give either --variable or --rx-channel")
        return Reading(time, _named(table, columns, hints.variable), False, "")
    if (
        not (time or table.titles or np.any(table.start % 1))
        and table.separator == ","
        and len(data) > 1
    ):
        raise InputError(
            f"{table.path}: its commas may be decimal marks or separators: add a title row"
        )
    i, q = ([each for each in data if pattern.fullmatch(each.title)] for pattern in (_I, _Q))
    choices, hint = [[each] for each in data], ""
    if i and len(i) == len(q) and not set(i) & set(q):
        choices = [[a, b] for a, b in zip(i, q, strict=True)]
    elif table.path.name.lower().endswith(".wfm.csv"):  # An R&S scope's channels, which are real.
        hint = "For another channel give --rx-channel" * (len(data) > 1)
    elif len(data) == 2 and not time and not any(each.title for each in data):
        choices = [data]
        is_vsa = stated(table, ("xdelta",)) is not None
        hint = "" if is_vsa else "For two real channels, choose one with --variable 1 or 2"
    elif len(data) > 1:
        pair = ",".join(each.title or str(each.place + 1) for each in data[:2])
        hint = f"For I and Q give --variable {pair[:60]}, and for another channel --rx-channel"
    if hints.rx_channel >= len(choices):
        raise InputError(
            f"{table.path} has no --rx-channel {hints.rx_channel}: it has {len(choices)}, from 0"
        )
    chosen = choices[hints.rx_channel]
    alternates = len(chosen) == 1 and stated(table, ("iqcenterfrequency", "iqspan")) is not None
    return Reading(time, chosen, alternates, "" if hints.rx_channel else hint)


def _named(table: CsvTable, columns: list[Column], wanted: str) -> list[Column]:
    """By title, with or without its unit, or by number from 1."""
    known = {str(each.place + 1): each for each in columns}
    for each in columns:
        known |= dict.fromkeys(
            (each.title.lower(), _UNIT.sub("", each.title).strip().lower()), each
        )
    names = [name.strip().lower() for name in wanted.split(",")]
    if len(names) > 2 or not all(name and name in known for name in names):
        listed = ", ".join(each.title[:30] or str(each.place + 1) for each in columns[:20])
        raise InputError(
            f"{table.path}: --variable takes one column, or two as I,Q. It has {listed}"
        )
    return [known[name] for name in names]
