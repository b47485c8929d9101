"""Detections as CSV."""

import codecs
import csv
import io
from collections.abc import Iterable

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Message, Signal
from rxpipe.blocks.sinks.lines import LineLog

_OWN = [name for name in Detection.__struct_fields__ if name not in ("schema", "seq", "signal")]
COLUMNS = (*_OWN, *Signal.__struct_fields__)


def _row(cells: Iterable[object]) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    risky, line = ("=", "+", "-", "@"), io.StringIO()
    csv.writer(line).writerow(
        f"'{cell}"
        if isinstance(cell, str) and (cell.lstrip().startswith(risky) or cell[:1] in ("\t", "\r"))
        else cell
        for cell in cells
    )
    return line.getvalue().encode(errors="replace")


HEADER = _row(COLUMNS)


def csv_row(detection: Detection) -> bytes:
    signal = detection.signal or Signal()
    values = msgspec.structs.asdict(detection) | msgspec.structs.asdict(signal)
    values["fields"] = " ".join(signal.fields)
    return _row(values[name] for name in COLUMNS)


class CsvLog(LineLog):
    def check(self, existing: bytes) -> None:
        if not (existing := existing.removeprefix(codecs.BOM_UTF8)):
            self._write(HEADER)
        elif existing.splitlines()[0] != HEADER.rstrip():
            raise InputError(
                f"{self._path} exists and is not a table of detections: choose another file"
            )

    def line(self, message: Message) -> bytes:
        return csv_row(message) if isinstance(message, Detection) else b""
