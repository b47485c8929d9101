"""Payloads as pcapng, with the IEEE 802.15.4 TAP link type."""

import logging
import os
import struct
import sys
from collections.abc import Callable
from io import FileIO
from pathlib import Path

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Message, Start
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.sinks.append_file import AppendFile

log = logging.getLogger(__name__)

SECTION, INTERFACE, PACKET = 0x0A0D0D0A, 1, 6
BYTE_ORDER = 0x1A2B3C4D
LINK_TYPE = 283
COMMENT, FLAGS, APPLICATION, RESOLUTION = 1, 2, 4, 9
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
HEADER += _block(INTERFACE, struct.pack("<HHI", LINK_TYPE, 0, 0), {RESOLUTION: b"\x09"})


def packet(found: Detection, rate: float) -> bytes:
    """Its time is the RMARKER's: from 1970 if the source has a clock, or else from its start."""
    frame, signal = found.frame, found.signal
    if not (frame and frame.psdu and signal):
        return b""
    start = parse_time(found.time) if found.time else round(found.start_sample * 1e9 / rate)
    start = min(max(start, 0), 2**63)
    time, psdu = start + round(1e9 * frame.rmarker_offset_s), bytes.fromhex(frame.psdu)
    size = 4 if signal.code_length == 91 and len(psdu) > 4 and psdu[-4:] == fcs(psdu[:-4], 4) else 2
    fields = {
        FCS_TYPE: bytes([size // 2]),
        BIT_RATE: struct.pack("<I", round(1e6 * (signal.payload_mbps or 0))),
        START_TIME: struct.pack("<Q", start),
        END_TIME: struct.pack("<Q", start + round(1e9 * found.duration_s)),
    }
    if (channel := channel_at(found.center_freq)) is not None:
        fields[CHANNEL] = struct.pack("<HB", channel, HRP_PAGE)
    if found.center_freq:
        fields[FREQUENCY] = struct.pack("<f", found.center_freq / 1e3)
    tap = _fields(fields)
    data = struct.pack("<HH", 0, 4 + len(tap)) + tap + psdu
    options = {COMMENT: f"{signal}{'' if frame.fcs_ok else ', bad FCS'}".encode()}
    if not frame.fcs_ok:
        options[FLAGS] = struct.pack("<I", CRC_ERROR)
    head = struct.pack("<5I", 0, time >> 32, time % 2**32, len(data), len(data))
    return _block(PACKET, head + data, options)


class PcapFile(AppendFile):
    def __init__(self, path: Path, may_wait: Callable[[], bool], stop: Callable[[], None]) -> None:
        """`stop` ends the run, when the reader of standard output has gone."""
        self._stop, self._rate = stop, 1.0
        super().__init__(path, may_wait)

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
        self._write(HEADER)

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
        if isinstance(message, Start):
            self._rate = message.rate
        return packet(message, self._rate) if isinstance(message, Detection) else b""

    def fail(self, error: OSError) -> None:
        if isinstance(error, BrokenPipeError) and str(self.path) == "-":
            self._stop()
        else:
            super().fail(error)
