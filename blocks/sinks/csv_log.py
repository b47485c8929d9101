"""Detections as CSV."""

import codecs
import csv
import io
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Message, Signal
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.sinks.append_file import AppendFile

_FIRST_COLUMNS = [
    "run",
    "sensor",
    "file",
    "event",
    "start_sample",
    "end_sample",
    "time",
    "duration_s",
    "detector",
    "statistic",
    "threshold",
    "log10_p",
    "power_dbfs",
    "center_freq",
    "family",
    "code_length",
    "spacing",
    "code_index",
    "fields",
    "payload_mbps",
    "snr_db",
    "carrier_offset_hz",
]
COLUMNS = (
    *_FIRST_COLUMNS,
    *("analysis", "channel", "prf_mhz", "sync_symbols", "sfd", "sts_packet", "since_previous_s"),
    *("rmarker_offset_s", "length", "fcs_ok", "mac_type", "mac_seq", "pan", "dst", "src"),
    *("protocol", "psdu", "clipped", "message", "tuned_freq", "rmarker_error_s", "exceeds_channel"),
)
"""New ones go at the end. A file that an earlier version began goes on in its own columns."""
IN_HEX = ("pan", "dst", "src", "psdu")


def row_of(cells: Iterable[object]) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    risky, line = ("=", "+", "-", "@"), io.StringIO()
    csv.writer(line).writerow(
        f"'{cell}"
        if isinstance(cell, str) and (cell.lstrip().startswith(risky) or cell[:1] in ("\t", "\r"))
        else cell
        for cell in cells
    )
    return line.getvalue().encode(errors="replace")


HEADER = row_of(COLUMNS)


def header_of(head: bytes) -> tuple[str, ...]:
    """The column names in a file's first bytes. A spreadsheet may have put a BOM before them."""
    lines = head.removeprefix(codecs.BOM_UTF8).splitlines()
    return tuple(lines[0].decode(errors="replace").split(",")) if lines else ()


def values_of(detection: Detection) -> dict[str, object]:
    """By column. One that is not known may be absent."""
    signal = detection.signal or Signal()
    values = msgspec.structs.asdict(detection) | msgspec.structs.asdict(signal)
    values["fields"] = " ".join(signal.fields)
    values["channel"] = channel_at(detection.center_freq)
    if frame := detection.frame:
        values |= {"rmarker_offset_s": frame.rmarker_offset_s, "fcs_ok": frame.fcs_ok}
        values["rmarker_error_s"] = frame.rmarker_error_s
        if frame.psdu:
            values |= {"length": len(frame.psdu) // 2, "psdu": frame.psdu}
        if mac := frame.mac:
            values |= {"mac_type": mac.type, "mac_seq": mac.seq, "protocol": mac.protocol}
            values |= {"message": mac.message, "pan": mac.pan, "dst": mac.dst, "src": mac.src}
    return values


def csv_row(values: Mapping[str, object], columns: Sequence[str] = COLUMNS) -> bytes:
    """Hex gets a prefix, or a spreadsheet would take 0001 or 12e4 for a number."""
    cells = {**values, **{name: f"0x{values[name]}" for name in IN_HEX if values.get(name)}}
    return row_of(map(cells.get, columns))


class CsvLog(AppendFile):
    def begin(self, existing: bytes) -> None:
        if not (columns := header_of(existing)):
            self._columns: Sequence[str] = COLUMNS
            self._write_header(HEADER)
            return
        if columns != COLUMNS[: max(len(columns), len(_FIRST_COLUMNS))]:
            raise InputError(
                f"{self.path} exists and is not a table of detections: choose another file"
            )
        self._columns = columns
        self.end_last_line()

    def record(self, message: Message) -> bytes:
        return csv_row(values_of(message), self._columns) if isinstance(message, Detection) else b""
