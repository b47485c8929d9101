"""An instrument's CSV: title rows, perhaps a time column, and then channels or I and Q."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import csv_columns, unpacked
from rxpipe.blocks.formats.csv_columns import Reading, stated
from rxpipe.blocks.formats.csv_table import CsvTable, Row
from rxpipe.blocks.formats.layout import rate_of, recording
from rxpipe.blocks.samples import Floats, SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt")
LONGEST_STEP = 1e-6
"""Times with longer steps are in some other unit than seconds."""


class _Times:
    """Rounded times may repeat, but none may go back or leap."""

    def __init__(self, table: CsvTable, place: int) -> None:
        self._path, self.place, self._rows = table.path, place, 0
        self._least, self._most = np.inf, 0.0
        self._first = self._last = (0, np.nan)
        known = np.flatnonzero(np.isfinite(table.start[:, place]))
        steps = np.diff(table.start[known, place]) / np.diff(known)
        self._usual = float(np.quantile(steps[steps > 0], 0.9))

    def add(self, rows: list[Row], times: Floats) -> None:
        if not len(known := np.flatnonzero(np.isfinite(times))):
            self._rows += len(rows)
            return
        places, values = (
            np.r_[self._last[0], self._rows + known],
            np.r_[self._last[1], times[known]],
        )
        steps = np.diff(values) / np.maximum(1, np.diff(places))
        if len(odd := np.flatnonzero((steps < 0) | (steps >= 1.75 * self._usual))):
            raise InputError(
                f"{self._path}: the time jumps at line {rows[known[odd[0]]][0]}. Rows are missing, "
                "or the times have too few digits: then delete their column, and give --rate"
            )
        self._least, self._most = (
            np.nanmin(np.r_[self._least, steps]),
            np.nanmax(np.r_[self._most, steps]),
        )
        if not self._rows:
            self._first = int(places[1]), float(values[1])
        self._last, self._rows = (int(places[-1]), float(values[-1])), self._rows + len(rows)

    @property
    def step(self) -> float:
        return (self._last[1] - self._first[1]) / (self._last[0] - self._first[0])

    def allows(self, step: float) -> bool:
        """Whether the times' rounding explains the difference from their own step."""
        rounding = (self._most - self._least) / (self._last[0] - self._first[0])
        return bool(abs(step - self.step) <= rounding + 1e-6 * step)


@np.errstate(all="ignore")
def read(path: Path, hints: Hints) -> Recording:
    table = CsvTable(path)
    reading = csv_columns.reading_of(table, hints)
    if reading.hint:
        log.warning("%s: taking %s. %s", path, reading, reading.hint)
    else:
        log.info("%s: taking %s", path, reading)
    times = _Times(table, reading.time.place) if reading.time else None
    file = unpacked.mapped(path, _pieces(table, reading, times))
    kind = SampleType(np.dtype("f4"), reading.alternates or len(reading.samples) == 2)
    rate = _rate(table, reading, times)
    center = stated(table, csv_columns.CENTERS) if kind.is_complex else None
    return recording(
        file, [file.samples(0, len(file), kind)], hints, rate, "titles or times", center
    )


def _rate(table: CsvTable, reading: Reading, times: _Times | None) -> float | None:
    """The titles', unless the times contradict it, as they do in a thinned export."""
    rows, interval = 1 + reading.alternates, stated(table, csv_columns.INTERVALS)
    rate = stated(table, csv_columns.RATES) or rate_of((interval or 0) * rows)
    # Without a unit, steps of one only number the rows.
    if not (times and reading.time and (reading.time.scale or times.step != 1)):
        return rate
    unit = reading.time.scale or 1
    own = rate_of(times.step * unit * rows)
    if not (rate and own):
        return rate or own
    if times.allows(1 / (rate * unit * rows)) or times.step * unit > LONGEST_STEP:
        return rate
    said = si(rate, "S/s", 7), si(own, "S/s", 7)
    log.warning("%s: its titles say %s, but its times give %s, which is used", table.path, *said)
    return own


def _pieces(table: CsvTable, reading: Reading, times: _Times | None) -> Iterator[bytes]:
    places = [each.place for each in reading.samples]
    scales = [each.scale or 1 for each in reading.samples]
    for rows, values in table.batches():
        if times:
            times.add(rows, values[:, times.place])
        yield (values[:, places] * scales).astype(np.float32).tobytes()
