"""A table of numbers in a text file, with whatever title rows, separator and decimal mark."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from math import nan
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.text import encoding_of
from rxpipe.blocks.samples import Floats

MAX_TITLE_ROWS, MAX_ROW_CHARACTERS = 200, 4096
HEAD_ROWS, BATCH_ROWS = 1000, 2**16

_SPACED_CELL = re.compile(r"[^\s(\[#%]\S*\s+[(\[]\S*[)\]]|\S+")
"""A unit in brackets belongs to the name before it."""

_MISSING = ("", "n/a", "na", "#n/a")

Row = tuple[int, str]


def number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


class CsvTable:
    """The last of its first rows show the separator and the columns. A missing value is NaN."""

    def __init__(self, path: Path) -> None:
        self.path, self._rows = path, _rows(path)
        head = list(islice(self._rows, MAX_TITLE_ROWS + HEAD_ROWS))
        self.separator = _separator(
            [line for _, line in head[-20:-1]]
        )  # The last may be cut short.
        rows = [self._cells(line) for _, line in head]
        self.columns = _number_columns(rows[-min(200, len(rows) // 2) - 1 : -1])
        """The places of those that hold numbers."""
        first = next((n for n, row in enumerate(rows[:MAX_TITLE_ROWS]) if self._is_data(row)), None)
        if first is None or not self.columns:
            raise InputError(f"{path} is no table of samples: no rows of numbers follow its titles")
        self.titles, self._head = rows[:first], head[first:]
        self.early_rows = rows[:MAX_TITLE_ROWS]
        """Some scopes put their settings beside the first samples."""
        self.start = self._numbers(self._head)

    def _cells(self, line: str) -> list[str]:
        try:
            cells = (
                next(csv.reader([line], delimiter=self.separator))
                if self.separator
                else _SPACED_CELL.findall(line)
            )
        except csv.Error as error:
            raise InputError(f"{self.path} is no table of samples: {error}") from None
        return [cell.strip().strip('"') for cell in cells]

    def _own(self, row: list[str]) -> list[float | None]:
        """None stands for text, and for a cell that the row lacks."""
        cells = (row[n] if n < len(row) else "?" for n in self.columns)
        return [nan if cell.lower() in _MISSING else number(cell) for cell in cells]

    def _is_data(self, row: list[str]) -> bool:
        return None not in self._own(row) and any(
            row[n].lower() not in _MISSING for n in self.columns
        )

    def _numbers(self, rows: list[Row]) -> Floats:
        lines = [line if self.separator == "," else line.replace(",", ".") for _, line in rows]
        try:
            return np.loadtxt(
                lines, delimiter=self.separator, usecols=self.columns, ndmin=2, comments=None
            )
        except ValueError:  # Quotes, empty cells or odd signs, or a fault that needs its line.
            values = np.empty((len(rows), len(self.columns)))
        for row, (place, line) in zip(values, rows, strict=True):
            if None in (found := self._own(self._cells(line))):
                raise InputError(
                    f"{self.path}: line {place} is not {len(found)} numbers: {line[:40]!r}"
                )
            row[:] = found
        return values

    def batches(self) -> Iterator[tuple[list[Row], Floats]]:
        """All its rows of numbers, once."""
        yield self._head, self.start
        while batch := list(islice(self._rows, BATCH_ROWS)):
            yield batch, self._numbers(batch)


def _rows(path: Path) -> Iterator[Row]:
    """With their numbers, less the empty ones. Titles may be in any code page."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        try:
            for place, line in enumerate(iter(lambda: text.readline(MAX_ROW_CHARACTERS), ""), 1):
                if len(line) == MAX_ROW_CHARACTERS:
                    raise InputError(
                        f"{path}: line {place} is longer than {MAX_ROW_CHARACTERS:,} characters"
                    )
                if line.strip(' \t\n\xa0,;"\ufeff\x1a'):
                    yield place, line.strip("\n\ufeff")
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding.upper()} text: {error}") from None


def _separator(lines: list[str]) -> str | None:
    last = lines[-1] if lines else ""
    separator = next((each for each in ";\t|," if each in last), None)
    # With spaces between numbers, commas are decimal marks.
    return None if separator == "," and re.search(r"\d +-?\d", last) else separator


def _number_columns(rows: list[list[str]]) -> list[int]:
    """Those whose cells are mostly numbers. Only the last column may be text, for remarks."""
    columns: list[int] = []
    for place in range(width := max(map(len, rows), default=0)):
        cells = [row[place] for row in rows if place < len(row) and row[place]]
        numbers = sum(number(cell) is not None for cell in cells)
        if 2 * (len(cells) - numbers) > len(rows):
            return columns if place == width - 1 else []
        columns += [place] * (2 * numbers > len(rows))
    return columns
