"""The .bin of Keysight's, Agilent's and Rigol's oscilloscopes.

Its waveforms that share a label are one channel's segments. Each label is an --rx-channel.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.formats.segments import check_count
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

log = logging.getLogger(__name__)

HEADER_BYTES = 152
_DATES = ("%d %b %Y %H:%M:%S", "%Y-%m-%d %H:%M:%S")


class _Waveform(NamedTuple):
    label: bytes
    segment: int
    interval: float
    seconds: float
    """Of its first sample, from the first trigger."""
    start: int
    size: int
    is_analogue: bool


def is_keysight(head: bytes) -> bool:
    return head[:4] in (b"AG10", b"AG01", b"AG03", b"RG01", b"RG03")


def read(path: Path, hints: Hints) -> Recording:
    file, channels = MappedFile(path), dict[tuple[bytes, int], list[_Waveform]]()
    size_code, at = ("q", 16) if file.read(2, 2) == b"03" else ("i", 12)
    repeats: dict[tuple[bytes, int, float], int] = {}
    for each in _waveforms(file, at, size_code):
        # Two at one time are two channels, even if their labels are blank.
        key = each.label, each.segment, each.seconds
        repeats[key] = twin = repeats.get(key, -1) + 1
        channels.setdefault((each.label, twin), []).append(each)
    if hints.rx_channel >= len(channels):
        raise InputError(
            f"{path} has no --rx-channel {hints.rx_channel}: it has {len(channels)}, from 0"
        )
    own = list(channels.values())[hints.rx_channel]
    if not all(each.is_analogue and each.interval == own[0].interval for each in own):
        raise InputError(f"{path} holds no plain analogue waveform at one rate, or is damaged")
    kind = SampleType(np.dtype("<f4"), False)
    segments = [stated_samples(file, each.start, each.size, kind) for each in own]
    rate, seconds = rate_of(own[0].interval), [each.seconds for each in own]
    return recording(file, segments, hints, rate, "header", None, _date(file, at), seconds)


def _waveforms(file: MappedFile, at: int, size_code: str) -> Iterator[_Waveform]:
    (count,) = fields(file, at - 4, "<i")
    check_count(file.path, count // 8)  # A scope has up to eight channels.
    for done in range(count):
        if done and at + HEADER_BYTES > len(file):
            log.warning("%s is cut short: it has %d of its %d waveforms", file.path, done, count)
            return
        header, buffers, points, interval, origin = fields(file, at, "<i4xii16xdd")
        label, trigger = fields(file, at + 112, "<16sd") if header >= 136 else (b"", 0.0)
        (segment,) = fields(file, at + 136, "<I") if header >= 140 else (0,)
        data_header, kind, width, size = fields(file, at + header, "<ihh" + size_code)
        if buffers != 1:
            raise InputError(
                f"{file.path} has {buffers} buffers a waveform: acquire in normal mode"
            )
        if min(header, data_header) < 12 or size < 0:
            raise InputError(f"{file.path} is damaged: a waveform's sizes are impossible")
        start, is_analogue = at + header + data_header, (kind, width, size) == (1, 4, 4 * points)
        yield _Waveform(
            label.partition(b"\0")[0], segment, interval, trigger + origin, start, size, is_analogue
        )
        at = start + size


def _date(file: MappedFile, at: int) -> int | None:
    parts = (part.partition(b"\0")[0].strip() for part in fields(file, at + 56, "16s16s"))
    text = b" ".join(parts).decode(errors="replace")
    for form in _DATES:
        with suppress(ValueError):
            return int(datetime.strptime(text, form).replace(tzinfo=UTC).timestamp()) * 10**9
    return None
