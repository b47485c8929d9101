"""A row for each frame, with who sent it: as a CSV file, or as NumPy columns."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sinks import csv_log
from rxpipe.emitters.all_frames import GroupedFrame
from rxpipe.reporting.output_file import check_replaceable, writing

OF_GROUPING = GroupedFrame._fields[1:]
COLUMNS = (*csv_log.COLUMNS, *OF_GROUPING)
TEXTS = (
    *("run", "sensor", "file", "detector", "family", "fields", "analysis", "sfd"),
    *("mac_type", "protocol", "message", *csv_log.IN_HEX),
)
INTEGERS = ("event", "start_sample", "end_sample")
"""The other numbers may be unknown, so they are floats. True is 1 there, and unknown is NaN."""


def _values_of(frame: GroupedFrame) -> dict[str, object]:
    return csv_log.values_of(frame.detection) | frame._asdict()


def _is_such_a_table(head: bytes) -> bool:
    names = csv_log.header_of(head)
    return names[:1] == COLUMNS[:1] and set(OF_GROUPING) <= set(names) <= set(COLUMNS)


def check_csv(path: Path) -> None:
    if str(path) == "-":
        raise InputError("--csv needs a file name, since the report goes to standard output")
    check_replaceable(path, "--csv", "table that `report` wrote", _is_such_a_table)


def write_csv(frames: Iterable[GroupedFrame], path: Path) -> None:
    check_csv(path)
    with writing(path) as file:
        file.write(csv_log.row_of(COLUMNS))
        file.writelines(csv_log.csv_row(_values_of(each), COLUMNS) for each in frames)


def columns_of(frames: Iterable[GroupedFrame]) -> dict[str, NDArray[Any]]:
    """A column's type does not depend on what it holds."""
    cells: dict[str, list[Any]] = {name: [] for name in COLUMNS}
    for values in map(_values_of, frames):
        for name, column in cells.items():
            column.append(values.get(name))
    cells["time"] = list(map(_nanoseconds, cells["time"]))
    types = dict.fromkeys(TEXTS, "O") | dict.fromkeys(INTEGERS, "i8") | {"time": "datetime64[ns]"}
    return {name: np.array(cells.pop(name), types.get(name, "f8")) for name in COLUMNS}


def _nanoseconds(time: str | None) -> int | None:
    with suppress(ValueError):
        if time and abs(nanoseconds := parse_time(time)) < 2**63:
            return nanoseconds
    return None
