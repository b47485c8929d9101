"""Frames as pcapng. Each sensor has an interface of the IEEE 802.15.4 TAP link type.

That type cannot hold a frame with no bytes. Those go to a second interface, as a line of text.
"""

import logging
import os
import struct
import sys
from collections.abc import Callable
from io import FileIO
from pathlib import Path

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Frame, Message, Signal, rate_of
from rxpipe.blocks.phy.channels import channel_at, nominal_carrier
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.sinks.append_file import AppendFile
from rxpipe.blocks.system.pipes import reader_has_gone

log = logging.getLogger(__name__)

SECTION, INTERFACE, PACKET = 0x0A0D0D0A, 1, 6
BYTE_ORDER = 0x1A2B3C4D
TAP, UPPER_PDU = 283, 252
COMMENT, FLAGS, NAME, APPLICATION, RESOLUTION = 1, 2, 2, 4, 9
AS_TEXT = struct.pack(">HH16s4x", 12, 16, b"data-text-lines")
"""An upper PDU's header, which names Wireshark's dissector for it."""
MOST_INTERFACES = 256
CRC_ERROR = 1 << 24
FCS_TYPE, BIT_RATE, CHANNEL, START_TIME, END_TIME, FREQUENCY = 0, 2, 3, 5, 6, 11
HRP_PAGE = 4
LONGEST_CUT_BYTES = 2**13
"""No frame's block is longer, so a longer rest holds whole ones."""


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _fields(values: dict[int, bytes]) -> bytes:
    """pcapng's options and the TAP header's fields have the same form."""
    return b"".join(struct.pack("<HH", kind, len(v)) + _padded(v) for kind, v in values.items())


def _block(kind: int, body: bytes, options: dict[int, bytes]) -> bytes:
    body = _padded(body) + _fields(options | {0: b""})
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


HEADER = _block(SECTION, struct.pack("<IHHq", BYTE_ORDER, 1, 0, -1), {APPLICATION: b"rxpipe"})


def _interface(link_type: int, sensor: str | None) -> bytes:
    name = (sensor or "rxpipe")[:200] + (" (no bytes)" if link_type == UPPER_PDU else "")
    options = {NAME: name.encode(errors="replace"), RESOLUTION: b"\x09"}
    return _block(INTERFACE, struct.pack("<HHI", link_type, 0, 0), options)


def packet(found: Detection, frame: Frame, signal: Signal, rate: float, interface: int) -> bytes:
    """Its time is the RMARKER's: from 1970 if the source has a clock, or else from its start."""
    start = parse_time(found.time) if found.time else round(found.start_sample * 1e9 / rate)
    start = min(max(start, 0), 2**63)
    time, named = start + round(1e9 * frame.rmarker_offset_s), frame.mac and frame.mac.message
    remarks = [
        str(signal),
        *["bad FCS"] * (frame.fcs_ok is False),
        *[f"message: {named}"] * bool(named),
    ]
    options = {COMMENT: ", ".join(remarks).encode()}
    if frame.fcs_ok is False:
        options[FLAGS] = struct.pack("<I", CRC_ERROR)
    data = AS_TEXT + options[COMMENT]
    if frame.psdu:
        data = _with_tap_header(bytes.fromhex(frame.psdu), found, signal, start)
    head = struct.pack("<5I", interface, time >> 32, time % 2**32, len(data), len(data))
    return _block(PACKET, head + data, options)


def _with_tap_header(psdu: bytes, found: Detection, signal: Signal, start: int) -> bytes:
    size = 4 if signal.code_length == 91 and len(psdu) > 4 and psdu[-4:] == fcs(psdu[:-4], 4) else 2
    fields = {
        FCS_TYPE: bytes([size // 2]),
        BIT_RATE: struct.pack("<I", round(1e6 * (signal.payload_mbps or 0))),
        START_TIME: struct.pack("<Q", start),
        END_TIME: struct.pack("<Q", start + round(1e9 * found.duration_s)),
    }
    if (channel := channel_at(found.center_freq)) is not None:
        fields[CHANNEL] = struct.pack("<HB", channel, HRP_PAGE)
    if carrier := nominal_carrier(found.center_freq, found.tuned_freq):
        fields[FREQUENCY] = struct.pack("<f", carrier / 1e3)
    tap = _fields(fields)
    return struct.pack("<HH", 0, 4 + len(tap)) + tap + psdu


class PcapFile(AppendFile):
    def __init__(
        self,
        path: Path,
        may_wait: Callable[[], bool],
        stop: Callable[[], None],
        with_all: bool,
        rotate: float | None = None,
    ) -> None:
        """`stop` ends the run, when the reader of standard output has gone."""
        self._stop, self._link_types = stop, [TAP, UPPER_PDU][: 1 + with_all]
        super().__init__(path, may_wait, rotate)

    def open(self) -> FileIO:
        if str(self.path) == "-":
            if sys.stdout is None or sys.stdout.isatty():
                raise InputError(
                    "--pcap - writes binary data: pipe it, as into `wireshark -k -i -`"
                )
            return FileIO(os.dup(sys.stdout.fileno()), "wb")
        if self.path.is_fifo():
            log.info("waiting for a reader of %s", self.path)
            return FileIO(self.path, "wb")
        return super().open()

    def begin(self, existing: bytes) -> None:
        if not (HEADER.startswith(existing[:4]) and HEADER[8:].startswith(existing[8:12])):
            raise InputError(f"{self.path} exists and is not pcapng: choose another file")
        if existing:
            self._drop_cut_block()
        self._write_header(HEADER)
        self._interfaces: dict[str | None, int] = {}

    def _drop_cut_block(self) -> None:
        """Nothing after such a block could be read."""
        at, end = 0, os.fstat(self._file.fileno()).st_size
        with self.path.open("rb") as file:
            while (
                len(head := file.read(8)) == 8
                and at + (size := int.from_bytes(head[4:], "little")) <= end
            ):
                file.seek(at + max(4, size) - 4)
                if size < 12 or file.read(4) != head[4:]:
                    raise InputError(f"{self.path} is damaged at byte {at:,}: choose another file")
                at += size
        if end - at > LONGEST_CUT_BYTES:
            raise InputError(f"{self.path} is damaged at byte {at:,}: choose another file")
        if at < end:
            log.warning("%s ended within a block, whose %d bytes are dropped", self.path, end - at)
            self._file.truncate(at)

    def record(self, message: Message) -> bytes:
        sensor = message.sensor
        if sensor not in self._interfaces and len(self._interfaces) < MOST_INTERFACES:
            self._interfaces[sensor] = len(self._interfaces) * len(self._link_types)
            self._write_header(b"".join(_interface(each, sensor) for each in self._link_types))
        if not (isinstance(message, Detection) and message.frame and message.signal):
            return b""
        if (place := not message.frame.psdu) >= len(self._link_types):
            return b""
        interface = self._interfaces.get(sensor, 0) + place
        try:
            return packet(message, message.frame, message.signal, rate_of(message), interface)
        except (ArithmeticError, ValueError, struct.error):  # Anyone can publish a message.
            self.lost += 1
            return b""

    def fail(self, error: OSError) -> None:
        if reader_has_gone(error) and str(self.path) == "-":
            self._stop()
        else:
            super().fail(error)
