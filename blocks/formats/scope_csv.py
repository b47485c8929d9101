"""An oscilloscope's CSV: title rows, then a time column and one for each channel, or I and Q."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import unpacked
from rxpipe.blocks.formats.layout import rate_of, recording
from rxpipe.blocks.formats.text import encoding_of
from rxpipe.blocks.samples import Floats, SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.recording import Recording

SUFFIXES = (".csv", ".tsv", ".txt")
MAX_TITLE_ROWS, MAX_ROW_CHARACTERS = 200, 4096
BATCH_ROWS = 2**16
INTERVALS = ("sampleinterval", "xincrement", "xinc", "increment")

Row = tuple[int, str]


class _Table(NamedTuple):
    separator: str | None
    columns: list[int]
    """Those that hold numbers."""
    titles: list[list[str]]


def _cells(line: str, separator: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator)) if separator else line.split()
    return [cell.strip().strip('"') for cell in cells]


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _rows(path: Path) -> Iterator[Row]:
    """With their numbers, less the empty ones. Titles may be in any code page."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_ROW_CHARACTERS), ""), 1):
            if len(line) == MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{path}: line {number} is longer than {MAX_ROW_CHARACTERS:,} characters"
                )
            if line.strip(' \t\n\xa0,;"\ufeff\x1a'):
                yield number, line.strip("\n\ufeff")


def _table(path: Path, head: list[Row]) -> _Table:
    """The last of the first rows shows the separator and the columns."""
    last = head[-1][1] if head else ""
    separator = next((each for each in ";\t|," if each in last), None)
    if separator == "," and re.search(r"\d +-?\d", last):
        separator = None  # Its commas are decimal marks.
    rows = [_cells(line, separator) for _, line in head]
    columns = [i for i, cell in enumerate(rows[-1] if rows else []) if _number(cell) is not None]
    if not columns or len(columns) < sum(map(bool, rows[-1])):
        raise InputError(f"{path} is no table of samples: no rows of numbers follow its titles")
    first = next(
        index
        for index, row in enumerate(rows)
        if len(row) > columns[-1] and all(_number(row[i]) is not None for i in columns)
    )
    return _Table(separator, columns, rows[:first])


def _numbers(path: Path, rows: list[Row], table: _Table) -> Floats:
    lines = [line if table.separator == "," else line.replace(",", ".") for _, line in rows]
    try:
        values: Floats = np.loadtxt(
            lines, delimiter=table.separator, usecols=table.columns, ndmin=2, comments=None
        )
        return values
    except ValueError:  # Quotes or odd signs, or a fault that needs its line.
        values = np.empty((len(rows), len(table.columns)))
    for row, (number, line) in zip(values, rows, strict=True):
        cells = _cells(line, table.separator)
        found = [_number(cells[i]) if i < len(cells) else None for i in table.columns]
        if None in found:
            raise InputError(f"{path}: line {number} is not {len(found)} numbers: {line[:40]!r}")
        row[:] = found
    return values


def _stated_interval(titles: list[list[str]]) -> float | None:
    """It stands after its name, or below it."""
    for row, below in zip(titles, [*titles[1:], []], strict=False):
        for i, cell in enumerate(row):
            if re.sub("[^a-z]", "", cell.lower()) in INTERVALS:
                return next(
                    filter(None, map(_number, [*row[i + 1 : i + 2], *below[i : i + 1]])), None
                )
    return None


def read(path: Path, hints: Hints) -> Recording:
    rows = _rows(path)
    head = list(islice(rows, MAX_TITLE_ROWS))
    try:
        table = _table(path, head[:-1])  # The last row may be cut short.
        head = head[len(table.titles) :]
        start = _numbers(path, head, table)
    except csv.Error as error:
        raise InputError(f"{path} is no table of samples: {error}") from None
    steps, names = (
        np.diff(start[:, 0]),
        [cell.lower()[:1] for cell in chain(*table.titles[-1:]) if cell],
    )
    timed = start.shape[1] > 1 and len(steps) > 0 and steps.min() >= 0 and steps.sum() > 0
    count = start.shape[1] - timed
    if (
        not timed
        and table.separator == ","
        and count > 1
        and not table.titles
        and not (start % 1).any()
    ):
        raise InputError(f"{path}: its commas may be decimal marks or separators: add a title row")
    kind = SampleType(
        np.dtype("f4"),
        count == 2 and (names[-2:] in (["i", "q"], ["r", "i"]) or not (timed or names)),
    )
    if hints.rx_channel >= count // kind.parts:
        raise InputError(
            f"{path} has no --rx-channel {hints.rx_channel}: it has {count // kind.parts}, from 0"
        )
    ends, chosen = (
        [float(start[0, 0])] * 2,
        slice(timed + hints.rx_channel, timed + hints.rx_channel + kind.parts),
    )

    def pieces() -> Iterator[bytes]:
        batch = head
        while batch:
            values = _numbers(path, batch, table)
            if timed:
                _check_times(
                    path, batch, np.diff(values[:, 0], prepend=ends[1]), float(steps.max())
                )
                ends[1] = float(values[-1, 0])
            with np.errstate(over="ignore"):
                yield values[:, chosen].astype(np.float32).tobytes()
            batch = list(islice(rows, BATCH_ROWS))

    file = unpacked.mapped(path, pieces())
    samples = file.samples(0, len(file), kind)
    counted = timed and bool(np.all(steps == 1))  # The first column only numbers the rows.
    measured = (ends[1] - ends[0]) / (len(samples) - 1) if timed and not counted else 0
    return recording(
        file, samples, hints, rate_of(_stated_interval(table.titles) or measured), "times"
    )


def _check_times(path: Path, rows: list[Row], steps: Floats, usual: float) -> None:
    """Rounded times may repeat, but none may go back or leap."""
    if len(odd := np.flatnonzero(~((steps >= 0) & (steps < 1.75 * usual)))):
        raise InputError(
            f"{path}: the time jumps at line {rows[odd[0]][0]}. Rows are missing, or the times "
            "have too few digits: then delete their column, and give --rate"
        )
